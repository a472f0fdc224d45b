import type { Evidence } from '../evidence.js';
import type { Ticket } from '../ticket.js';
import { WaitingRoom } from '../waiting-room.js';
import { afterReply, afterRound, lift, NO_LIMIT } from './limit.js';
import type { Outage } from './outage.js';
import { OpenRound, type Round } from './rounds.js';

/** A limit that has held nobody for this many deadlines is dropped. */
const LINGER = 2;
/** While a queue drains, at most this many attempts a deadline look for its end, and half the limit. */
const PROBES = 4;

/** Holds attempts back while the learned limit is reached, and teaches it with their rounds. */
export class Gate extends WaitingRoom {
  /** The attempts that have a place. Some may still be waiting for a slot or a turn. */
  private readonly inside = new Set<Ticket>();
  private readonly running = new Map<Ticket, OpenRound>();
  private state = NO_LIMIT;
  private round: OpenRound | undefined;
  private judged: Round | undefined;
  private neededAt = 0;
  private isShedding = false;

  constructor(private readonly outage: Outage) {
    super();
  }

  get inFlight(): number {
    return this.running.size;
  }

  get limit(): number {
    if (!this.state.reason) return Infinity;
    const now = performance.now();
    if (this.queued > 0) this.neededAt = now;
    else if (now > this.neededAt + LINGER * this.judged!.allowedMs) this.state = lift(this.state);
    return Math.round(this.state.limit);
  }

  protected get reason(): Error | undefined {
    return this.state.reason;
  }

  started(ticket: Ticket): void {
    // A round that began under an earlier limit would only delay the verdict on this one.
    if (!this.round?.isOpen || this.round.startedAt < this.state.since)
      this.round = new OpenRound();
    this.running.set(ticket, this.round.join(ticket, this.inFlight + 1));
    this.isShedding &&= this.queued > 0;
  }

  /** A stream gives up its place here, since the limit is about the time to the first content. */
  hear(evidence: Evidence, ticket: Ticket): void {
    const [now, { inFlight }, { attempt, latency }] = [performance.now(), this, ticket];
    if (this.state.reason && evidence !== 'miss' && evidence !== 'none')
      this.state = afterReply(this.state, attempt.elapsedMs, this.judged!, now);
    const round = this.running.get(ticket)?.hear(evidence, attempt);
    if (round) {
      const [{ scatter }, { stalledMs }] = [latency, this.outage];
      if (this.limit === Infinity) this.neededAt = now;
      this.judged = round;
      this.state = afterRound(this.state, { ...round, now, inFlight, scatter, stalledMs });
    }
    this.leave(ticket);
  }

  override leave(ticket: Ticket): void {
    this.inside.delete(ticket);
    this.running.delete(ticket);
    this.handOut();
  }

  reset(): void {
    this.state = NO_LIMIT;
    this.handOut();
  }

  protected waitMs(ticket: Ticket): number {
    const { limit } = this;
    if (!this.state.isDraining) return this.inside.size < limit ? 0 : Infinity;
    // A probe with little time left cannot see a recovery, so it lets the next fresh call go first.
    const { allowedMs } = this.judged!;
    const deadlines = 1 / Math.min(PROBES, limit / 2) + (ticket.isTooLate(allowedMs) ? 1 : 0);
    return this.untilProbe(deadlines * allowedMs);
  }

  protected override take(ticket: Ticket): void {
    super.take(ticket);
    this.inside.add(ticket);
  }

  /** In order, as at the server, while all can be served. Otherwise the newest has the best chance. */
  protected override next(): Ticket {
    const oldest = this.first!.ticket;
    if (!this.state.reason) return oldest;
    const { load, latencyMs } = this.judged!;
    const expectedMs = Math.max(this.state.baseMs, (this.state.limit * latencyMs) / load);
    this.isShedding ||= this.state.isDraining || oldest.isTooLate(expectedMs);
    return this.isShedding ? this.last!.ticket : oldest;
  }
}
