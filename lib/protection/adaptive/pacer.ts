import type { CallView } from '../../core/extensions.js';
import type { Evidence } from '../evidence.js';
import { FAILING, FULL } from '../obstacles.js';
import type { Decision, Ticket } from '../ticket.js';
import { WaitingRoom } from '../waiting-room.js';
import { Crowding } from './crowding.js';
import type { Outage } from './outage.js';

/** The gap between probes: as the default backoff's first pause, and a second at most. */
const PROBES = { perDeadline: 25, longestMs: 1000 };
/** Failures have stopped once this many probes in a row have not been refused. An answer may take longer. */
const UNREFUSED = 2;
/** Failures that take this share of the window hold nobody: the news of their end would come too late. */
const SLOW_NEWS = 1 / 10;
/** In an outage, one call in this many is not held, in case it takes several tries to succeed. */
const SCOUTS = 25;
/** A retry that succeeds shows that retries are worthwhile, for this share of the window. */
const WORTHWHILE = 1 / 2;
/** This many first attempts for each answer keep a dependency full with no retries. */
const PLENTY = 1.6;
/** The pace of the answers follows about this many. */
const MEMORY = 16;

/** Holds retries while they would be in vain: every attempt fails, or the dependency is full. */
export class Pacer extends WaitingRoom {
  private crowding = new Crowding();
  private readonly scouts = new WeakSet<CallView>();
  private probeGapMs = PROBES.longestMs;
  private answerGapMs = 0;
  private firstsPerAnswer = 0;
  private answeredAt = -Infinity;
  private failedAt = -Infinity;
  private worthwhileUntil = 0;
  private callsHeld = 0;

  constructor(private readonly outage: Outage) {
    super();
  }

  protected get reason(): Error | undefined {
    const isInVain = this.outage.isFailing && performance.now() > this.worthwhileUntil;
    if (this.hasJustFailed && isInVain) return FAILING;
    return this.hasJustFailed && this.crowding.isFull ? FULL : undefined;
  }

  private get hasJustFailed(): boolean {
    return performance.now() - this.failedAt <= UNREFUSED * this.probeGapMs;
  }

  override admit(ticket: Ticket): Decision {
    const { call, isRetry } = ticket;
    const reason = isRetry && this.reason;
    const isNew = reason === FAILING && call.attempts.count === 1;
    if (isNew && ++this.callsHeld % SCOUTS === 0) this.scouts.add(call);
    if (reason && !this.scouts.has(call)) return this.hold(ticket);
  }

  started(ticket: Ticket): void {
    if (ticket.hedgeOf) return;
    this.probeGapMs = Math.min(PROBES.longestMs, ticket.call.window.ms / PROBES.perDeadline);
    if (!ticket.isRetry) this.firstsPerAnswer += 1 / MEMORY;
    // In an outage a probe has to be a retry, since first attempts may fail for being the first.
    if (ticket.isRetry || !this.outage.isFailing) this.take(ticket);
    this.crowding.noteSent(ticket);
  }

  hear(evidence: Evidence, ticket: Ticket): void {
    const [now, isAnswer] = [performance.now(), evidence === 'answer'];
    const { call, attempt, isRetry, hedgeOf } = ticket;
    if (hedgeOf || (!isAnswer && attempt.elapsedMs > SLOW_NEWS * call.window.ms)) return;
    if (evidence === 'failure' || evidence === 'miss') this.failedAt = now;
    if (evidence === 'failure' || (isAnswer && this.hasJustFailed && !this.scouts.has(call)))
      this.crowding.hear(isAnswer, ticket);
    if (isAnswer) {
      const gapMs = Math.min(this.probeGapMs, now - this.answeredAt);
      this.answerGapMs += (gapMs - this.answerGapMs) / MEMORY;
      this.firstsPerAnswer -= this.firstsPerAnswer / MEMORY;
      this.answeredAt = now;
    }
    if (isAnswer && isRetry) this.worthwhileUntil = now + WORTHWHILE * call.window.ms;
    if (this.queued > 0 && !this.reason) return this.releaseAll();
    // A retry that succeeds passes its place on.
    if (isAnswer && isRetry && this.firstsPerAnswer < PLENTY) this.sentAt = -Infinity;
  }

  reset(): void {
    this.crowding = new Crowding();
    this.releaseAll();
  }

  /** A full dependency gets attempts at least as often as it answers, so it is never idle. */
  protected waitMs(): number {
    const { reason } = this;
    return reason ? this.untilProbe(reason === FULL ? this.answerGapMs : this.probeGapMs) : 0;
  }

  private releaseAll(): void {
    this.all().forEach((ticket, _, all) => ticket.goWith(all.length));
  }
}
