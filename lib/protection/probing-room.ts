import type { Ticket } from './ticket.js';
import { WaitingRoom } from './waiting-room.js';

/** Attempts that go on together are spread over this share of their time, at most. */
const SPREAD = 1 / 10;

/** Attempts wait in here for a dependency to recover, while one at a time goes to probe. */
export abstract class ProbingRoom extends WaitingRoom {
  protected lastSentAt = -Infinity;

  /** How long the dependency is left alone before a probe. */
  protected abstract gapMs(ticket: Ticket): number;

  protected waitMs(ticket: Ticket): number {
    return this.lastSentAt + this.gapMs(ticket) - performance.now();
  }

  protected take(): void {
    this.lastSentAt = performance.now();
  }

  /** It goes on at a random time within a millisecond for each of the `crowd` that it goes with. */
  protected release(ticket: Ticket, crowd: number): void {
    ticket.leaveRoom();
    ticket.goAfter(Math.random() * Math.min(crowd, SPREAD * ticket.call.remainingMs));
  }
}
