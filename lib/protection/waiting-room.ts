import { NO_HEDGE } from './obstacles.js';
import type { Part } from './part.js';
import type { Refusal } from './refusal.js';
import type { Decision, Ticket } from './ticket.js';

/** Places are linked, so that leaving from anywhere in a long line is cheap. */
type Place = { ticket: Ticket; ahead: Place | undefined; behind?: Place | undefined };

/**
 * A part that holds attempts back until their turn. They go in order, but those that are too late go
 * last: in strict order, an overloaded queue would give every turn to a call that is about to end.
 */
export abstract class WaitingRoom implements Part {
  queued = 0;
  declare readonly refusal?: Refusal;
  protected abstract readonly reason: Error | undefined;
  protected sentAt = -Infinity;
  /** Any that are ahead of it have been passed over as too late. */
  protected first: Place | undefined;
  protected last: Place | undefined;
  private timer: NodeJS.Timeout | undefined;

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

  /** Until the attempt may go, or `Infinity` while that depends on other attempts. */
  protected abstract waitMs(ticket: Ticket): number;

  /** The attempt goes, and uses up whatever the others are waiting for. */
  protected take(ticket: Ticket): void;
  protected take(): void {
    this.sentAt = performance.now();
  }

  /** The wait of a probe, which goes once the dependency has been left alone for `gapMs`. */
  protected untilProbe(gapMs: number): number {
    return this.sentAt + gapMs - performance.now();
  }

  protected hold(ticket: Ticket): Decision {
    const place = (this.last = { ticket, ahead: this.last });
    if (place.ahead) place.ahead.behind = place;
    this.first ??= place;
    this.queued++;
    const admission = ticket.waitIn(this, () => this.remove(place));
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
    while (this.first?.ticket.isTooLate()) this.first = this.first.behind;
    return (this.first ?? this.last)?.ticket;
  }

  protected all(): Ticket[] {
    const tickets = [];
    for (let place = this.last; place; place = place.ahead) tickets.push(place.ticket);
    return tickets.reverse();
  }

  private remove({ ticket, ahead, behind }: Place): void {
    if (this.first?.ticket === ticket) this.first = behind;
    if (ahead) ahead.behind = behind;
    if (behind) behind.ahead = ahead;
    else this.last = ahead;
    this.queued--;
  }
}
