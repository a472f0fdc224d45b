import { clamp } from '../bounds/clamp.js';
import type { Admission } from '../core/extensions.js';
import { retryAfterMs } from '../failures/retry-after.js';
import type { Evidence } from './evidence.js';
import { NO_HEDGE } from './obstacles.js';
import type { Part } from './part.js';
import type { Ticket } from './ticket.js';

/** An attempt is slow once it has taken this many times the 95th percentile. */
const SLOW = 1.5;
/** A pause of the event loop or a garbage collection can take this long. */
const SHORTEST_MS = 10;
/** How soon to look again while no answer has told the latency. */
const COLD_MS = 100;
/** A timer can fire this much early. */
const EARLY_MS = 2;

/** The account of hedges. Its unit is the time after which an attempt is slow. */
const ACCOUNT = {
  /** What answers can save up: a few hedges at once. */
  savings: 12,
  /** So a hedge that loses takes a hundred answers to pay for, at least. */
  perAnswer: 0.04,
  /** A hedge that wins has saved a call, and pays for more of its kind. */
  perWin: 30,
  /** So that a few thousand answers bring hedges back, and old wins do not pay for long. */
  range: { least: -150, most: 1000 },
  /** Set aside for each hedge that is running, and the least that one costs if it loses. */
  deposit: 4,
  /** A server goes on with a hedge that has lost, so dear work costs this many times what is seen of it. */
  unseen: 8,
};

/** `hedge` with a duration. Only the newest attempt gets one, since an older one has had its hedge. */
export const FIXED_HEDGE: Part = {
  hedgeAfterMs: ({ call, attempt }, running) =>
    running === 1 && !attempt.health ? (call.policy.hedge as number) : undefined,
};

/** `hedge: true`: hedges an attempt that is slower than usual, while that is likely to help. */
export class Hedger implements Part {
  private balance = ACCOUNT.savings;
  private running = 0;
  /** When the newest attempt that has been answered began. */
  private answeredStartAt = -Infinity;
  private lastScoutAt = -Infinity;

  /** The waits grow with the time spent, so that a call that hangs for good asks only a few times. */
  hedgeAfterMs(newest: Ticket): number | undefined {
    const { given, elapsedMs } = newest.attempt;
    if (!newest.call.policy.targets && retryAfterMs(given.error ?? given.result) > 0) return;
    const usualMs = slowMs(newest);
    const spentMs = newest.hedgeOf?.attempt.elapsedMs ?? elapsedMs;
    if (newest.latency.count > 0 || spentMs >= usualMs) return Math.max(usualMs, spentMs / 2);
    return Math.min(usualMs - spentMs, Math.max(COLD_MS, spentMs / 2));
  }

  /**
   * An attempt that a later one has overtaken is stuck alone. Otherwise all may be in one queue,
   * which hedges would lengthen, so only a scout goes now and then.
   */
  admit({ hedgeOf, call, latency }: Ticket): Admission | void {
    if (!hedgeOf) return;
    const delayMs = slowMs(hedgeOf);
    // The latency may have risen since the timer was set.
    const isSlow = hedgeOf.attempt.elapsedMs + EARLY_MS >= delayMs;
    const isPaid = this.balance >= ACCOUNT.deposit * (this.running + 1);
    const isDue = this.hasOvertaken(hedgeOf) || performance.now() - this.lastScoutAt >= delayMs;
    if (!isSlow || !isPaid || !isDue || call.remainingMs <= latency.meanMs) return NO_HEDGE;
  }

  started({ hedgeOf }: Ticket): void {
    if (hedgeOf) this.running++;
    if (hedgeOf && !this.hasOvertaken(hedgeOf)) this.lastScoutAt = performance.now();
  }

  /**
   * A hedge wins if it is answered in the usual time. Otherwise the work is dear and has been done twice,
   * so it pays for the time that it ran, if other calls were being served meanwhile.
   */
  hear(evidence: Evidence, ticket: Ticket): void {
    const isAnswer = evidence === 'answer';
    if (isAnswer) this.answeredStartAt = Math.max(this.answeredStartAt, ticket.attempt.startedAt);
    if (isAnswer && this.balance < ACCOUNT.savings) this.balance += ACCOUNT.perAnswer;
    if (!ticket.hedgeOf) return;
    const ran = ticket.attempt.elapsedMs / slowMs(ticket);
    const hasCompeted = this.answeredStartAt > ticket.attempt.startedAt;
    const cost = hasCompeted ? ACCOUNT.unseen * ran : 0;
    const gain = isAnswer && ran <= SLOW ? ACCOUNT.perWin : -ACCOUNT.deposit - cost;
    this.balance = clamp(this.balance + gain, ACCOUNT.range);
    this.running--;
  }

  private hasOvertaken({ attempt }: Ticket): boolean {
    return this.answeredStartAt >= attempt.startedAt;
  }
}

/** When an attempt counts as slow. That is sooner than `SLOW` if a hedge could not finish from there. */
function slowMs({ call, latency: { count, p95Ms } }: Ticket): number {
  const halfMs = call.window.ms / 2;
  return count > 0 ? Math.max(SHORTEST_MS, p95Ms, Math.min(SLOW * p95Ms, halfMs)) : halfMs;
}
