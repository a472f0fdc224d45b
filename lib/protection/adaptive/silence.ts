import type { Admission } from '../../core/extensions.js';
import type { Evidence } from '../evidence.js';
import { NO_HEDGE, SILENT } from '../obstacles.js';
import type { Refusal } from '../refusal.js';
import type { Ticket } from '../ticket.js';
import { WaitingRoom } from '../waiting-room.js';
import { Demand } from './demand.js';
import type { Outage } from './outage.js';

/** A held call probes at least this often in a deadline, even if no new ones come. */
const PROBES = 4;
/** The calls that are lost as a silence ends are at most this share of those that it has lost. */
const LOSS = 0.02;

/** While attempts get no reply at all, holds them back, lets a few probe, and in time fails fast. */
export class Silence extends WaitingRoom {
  private readonly demand = new Demand();
  private lastSentAt = 0;
  private sendGapMs = 0;

  constructor(
    private readonly outage: Outage,
    readonly refusal: Refusal,
  ) {
    super();
  }

  get cause(): Error | undefined {
    return this.queued > 0 || this.refusal.leftMs > 0 ? SILENT : undefined;
  }

  override admit(ticket: Ticket): Admission | void | Promise<Admission | void> {
    const { call, latency, isRetry, beside } = ticket;
    const windowMs = call.window.ms;
    const isOn = this.isOnFor(ticket);
    const mayRefuse = !isRetry && !beside && this.demand.isSteady(isOn, windowMs);
    if (!isOn) return;
    if (beside) return NO_HEDGE;
    if (mayRefuse) this.refusal.open(2 * windowMs);
    if (this.outage.takesProbe()) return;
    // Nobody is waiting for a durable job, and with `attemptTimeout` a call could outlast the silence.
    const isPatient = call.isJob || (call.policy.attemptTimeout ?? Infinity) < windowMs;
    // It first waits for a probe's answer, for less and less time as the silence goes on.
    const graceMs = this.sendGapMs + latency.p95Ms - LOSS * this.outage.lastedMs;
    const refusal = { refusal: 'breaker-open', retryAfterMs: windowMs, cause: SILENT } as const;
    if (mayRefuse && !isPatient) ticket.after(Math.max(0, graceMs), () => ticket.go(refusal));
    return this.hold(ticket);
  }

  started(): void {
    this.sendGapMs = performance.now() - this.lastSentAt;
    this.take();
  }

  hear(evidence: Evidence): void {
    if (evidence === 'answer') this.reset();
  }

  reset(): void {
    this.refusal.close();
    this.handOut();
  }

  protected waitMs(ticket: Ticket): number {
    const dueAt = this.lastSentAt + ticket.call.window.ms / PROBES;
    return this.isOnFor(ticket) ? dueAt - performance.now() : 0;
  }

  protected take(): void {
    this.lastSentAt = performance.now();
  }

  protected override next(): Ticket | undefined {
    return this.newest();
  }

  /** A held call needs a probe's answer and then its own, and is lost if the two do not fit. */
  private isOnFor({ call, latency }: Ticket): boolean {
    const { outage } = this;
    return outage.isSilent && 2 * latency.meanMs - call.window.ms < LOSS * outage.lastedMs;
  }
}
