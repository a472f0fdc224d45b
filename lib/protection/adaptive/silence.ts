import type { Evidence } from '../evidence.js';
import { NO_HEDGE, SILENT } from '../obstacles.js';
import type { Refusal } from '../refusal.js';
import type { Decision, Ticket } from '../ticket.js';
import { WaitingRoom } from '../waiting-room.js';
import { Demand } from './demand.js';
import { LAPSE, type Outage } from './outage.js';

/** A held call probes at least this often in a deadline, even if no new ones come. */
const PROBES = 4;
/** A recovery loses a deadline's worth of refused calls, or of slow ones that are held: 2% of so many deadlines. */
const SELDOM = 50;
/** No call is refused before this many deadlines without an answer. */
const PATIENCE = 2;
/** The wait for a probe before a refusal shrinks by this share of the time that the silence has lasted. */
const LOSS = 0.01;

/** While attempts get no reply at all, holds them back, lets a few probe, and in time fails fast. */
export class Silence extends WaitingRoom {
  protected readonly reason = SILENT;
  private readonly demand = new Demand();
  private probeCredit = 0;
  private sendGapMs = 0;
  private recoveredAt = -Infinity;

  constructor(
    private readonly outage: Outage,
    override readonly refusal: Refusal,
  ) {
    super();
  }

  override admit(ticket: Ticket): Decision {
    const { call, latency, isRetry, hedgeOf } = ticket;
    const windowMs = call.window.ms;
    const isOn = this.holdsBack(ticket);
    const isSteady = !isRetry && !hedgeOf && this.demand.count(isOn, windowMs);
    const isRested = performance.now() > this.recoveredAt + SELDOM * windowMs;
    const mayRefuse = isSteady && isRested && this.outage.lastedMs > PATIENCE * windowMs;
    if (!isOn) return;
    if (hedgeOf) return NO_HEDGE;
    if (mayRefuse) this.refusal.open(LAPSE * windowMs);
    if ((this.probeCredit += this.outage.probeShare) >= 1) return void this.probeCredit--;
    // Nobody is waiting for a durable job, and with `attemptTimeout` a call could outlast the silence.
    const isPatient = call.isJob || (call.policy.attemptTimeout ?? Infinity) < windowMs;
    const graceMs = this.sendGapMs + latency.p95Ms - LOSS * this.outage.lastedMs;
    const refusal = { refusal: 'breaker-open', retryAfterMs: windowMs, cause: SILENT } as const;
    if (mayRefuse && !isPatient) ticket.goAfter(Math.max(0, graceMs), refusal);
    return this.hold(ticket);
  }

  started(ticket: Ticket): void {
    this.sendGapMs = performance.now() - this.sentAt;
    this.take(ticket);
  }

  hear(evidence: Evidence): void {
    if (evidence === 'miss' || evidence === 'none') return;
    if (this.refusal.leftMs > 0) this.recoveredAt = performance.now();
    this.reset();
  }

  reset(): void {
    this.refusal.close();
    this.handOut();
  }

  protected waitMs(ticket: Ticket): number {
    return this.holdsBack(ticket) ? this.untilProbe(ticket.call.window.ms / PROBES) : 0;
  }

  /** A held call needs time for a probe's answer and then for its own. */
  private holdsBack({ call: { window }, latency }: Ticket): boolean {
    const isWorthIt = 2 * latency.meanMs < window.ms || this.outage.lastedMs > SELDOM * window.ms;
    return this.outage.isSilent && isWorthIt;
  }
}
