import { clamp } from '../bounds/clamp.js';
import type { CallView } from '../core/extensions.js';
import type { BudgetSettings } from '../options/protection-options.js';
import type { Evidence } from './evidence.js';
import { NO_BUDGET, NO_HEDGE } from './obstacles.js';
import type { Decision, Ticket } from './ticket.js';
import { WaitingRoom } from './waiting-room.js';

/** Retries that a name can save up. Small, or a busy hour would pay for a storm. */
const SAVINGS = 5;
/** The default of `minPerSecond`: as often as the default backoff's first pause, within bounds. */
const PROBES = { perDeadline: 25, gapMs: { least: 10, most: 100 } };
/** A call is urgent with less than a probe's round trip, its own and a margin left. */
const URGENT = { roundTrips: 3, ofWindow: 1 / 20 };

/** `budget`. First attempts pay in, and are never held. Retries and hedges draw on it. */
export class Budget extends WaitingRoom {
  protected readonly reason = NO_BUDGET;
  /** Calls that have asked to retry and have not ended. */
  private readonly retrying = new Set<CallView>();
  private tokens = SAVINGS;
  /** Doubles with each answer in a row: how many waiting calls an answer lets go. */
  private batch = 0;
  /** What is left of the latest batch, for calls that were still pausing. */
  private passes = 0;
  private answerMs = 0;

  override admit(ticket: Ticket): Decision {
    const { call } = ticket;
    if (ticket.hedgeOf) return this.tokens >= 1 ? undefined : NO_HEDGE;
    if (!ticket.isRetry)
      return void (this.tokens = Math.min(SAVINGS, this.tokens + settingsOf(call).ratio));
    // Paused durable jobs wait in their store, so `retrying` does not count them.
    const isAlone = this.retrying.add(call).size === 1 && !call.isJob;
    return this.spend(call) || isAlone ? this.take(ticket) : this.hold(ticket);
  }

  started({ hedgeOf }: Ticket): void {
    if (hedgeOf) this.tokens--;
  }

  /** One answer among many failures frees few calls; a run of answers frees them all. */
  hear(evidence: Evidence, { attempt }: Ticket): void {
    if (evidence === 'none') return;
    this.passes = this.batch = evidence === 'answer' ? 2 * (this.batch || 1) : 0;
    if (evidence !== 'answer') return;
    this.answerMs = attempt.elapsedMs;
    for (let next, all = this.queued; (next = this.next());) {
      const isUrgent = this.isUrgent(next.call);
      if (!isUrgent && this.passes === 0) return;
      if (!isUrgent) this.passes--;
      next.goWith(isUrgent ? all : Math.min(this.batch, all));
    }
  }

  ended(call: CallView): void {
    this.retrying.delete(call);
  }

  reset(): void {
    this.tokens = SAVINGS;
  }

  protected waitMs({ call }: Ticket): number {
    const { minPerSecond } = settingsOf(call);
    const fittedMs = clamp(call.window.ms / PROBES.perDeadline, PROBES.gapMs);
    return this.untilProbe(minPerSecond ? 1000 / minPerSecond : fittedMs);
  }

  private spend(call: CallView): boolean {
    if (this.batch > 0 && this.isUrgent(call)) return true;
    if (this.passes > 0) this.passes--;
    else if (this.tokens >= 1) this.tokens--;
    else return false;
    return true;
  }

  private isUrgent({ remainingMs, window }: CallView): boolean {
    return remainingMs < URGENT.roundTrips * this.answerMs + URGENT.ofWindow * window.ms;
  }
}

function settingsOf({ policy }: CallView): BudgetSettings {
  return policy.budget as BudgetSettings;
}
