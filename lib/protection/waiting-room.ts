import { NO_HEDGE } from './obstacles.js';
import type { Part } from './part.js';
import type { Refusal } from './refusal.js';
import type { Decision, Ticket } from './ticket.js';

/**
 * A part that holds attempts back until their turn. They go in order, but those that are too late go
 * last: in strict order, an overloaded queue would give every turn to a call that is about to end.
 */
export abstract class WaitingRoom implements Part {
  queued = 0;
  declare readonly refusal?: Refusal;
  protected abstract readonly reason: Error | undefined;
  /** Tickets that have gone stay in both lists until they are half of them, so that going is cheap. */
  private line: Ticket[] = [];
  private late: Ticket[] = [];
  private head = 0;
  private timer: NodeJS.Timeout | undefined;
  private readonly holds = (ticket: Ticket): boolean => ticket.room === this;

  get cause(): Error | undefined {
    return this.queued > 0 || this.refusal?.leftMs ? this.reason : undefined;
  }

  admit(ticket: Ticket): Decision {
    if (this.queued === 0 && this.waitMs(ticket) <= 0) return this.take(ticket);
    return ticket.hedgeOf ? NO_HEDGE : this.hold(ticket);
  }

  leave(ticket: Ticket): void;
  leave(): void {
    this.handOut();
  }

  noteGone(): void {
    if (this.line.length + this.late.length <= 2 * --this.queued) return;
    this.line = this.line.slice(this.head).filter(this.holds);
    this.late = this.late.filter(this.holds);
    this.head = 0;
  }

  /** When a caller that gives up in here should come back, if that is known. */
  retryAfterMs?(ticket: Ticket): number | undefined;

  /** Until the attempt may go, or `Infinity` while that depends on other attempts. */
  protected abstract waitMs(ticket: Ticket): number;

  /** The attempt goes, and uses up whatever the others are waiting for. */
  protected abstract take(ticket: Ticket): void;

  protected hold(ticket: Ticket): Decision {
    const admission = ticket.waitIn(this);
    this.line.push(ticket);
    this.queued++;
    this.handOut();
    return admission;
  }

  protected handOut(): void {
    clearTimeout(this.timer);
    for (let next; this.queued > 0 && (next = this.next()); next.go()) {
      const ms = Math.ceil(this.waitMs(next));
      if (ms > 0 && ms < Infinity) this.timer = setTimeout(() => this.handOut(), ms);
      if (ms > 0) return;
      this.take(next);
    }
  }

  /** Whose turn it is. */
  protected next(): Ticket | undefined {
    for (let first; (first = this.oldest()) && first.isTooLate(); this.head++)
      this.late.push(first);
    return this.oldest() ?? this.lastOf(this.late);
  }

  protected oldest(): Ticket | undefined {
    while (this.head < this.line.length && !this.holds(this.line[this.head]!)) this.head++;
    return this.line[this.head];
  }

  protected newest(): Ticket | undefined {
    return this.oldest() && this.lastOf(this.line);
  }

  protected all(): Ticket[] {
    return [...this.late, ...this.line.slice(this.head)].filter(this.holds);
  }

  private lastOf(list: Ticket[]): Ticket | undefined {
    while (list.length > 0 && !this.holds(list.at(-1)!)) list.pop();
    return list.at(-1);
  }
}
