import type { ErrorSummary } from '../failures/error-summary.js';
import { maskOperation } from '../failures/masking.js';
import type { ProtectionStatus } from '../protection/status.js';
import type { NameActivity } from './activity.js';
import type { LatencyStatus } from './last-minute.js';

/** One name in this process, as plain JSON. Counts and latency are those of the last minute. */
export interface OperationStatus extends ProtectionStatus {
  name: string;
  /** `'down'`: the latest call gave up, or the breaker is open. `'degraded'`: retries or give-ups. */
  state: 'up' | 'degraded' | 'down';
  /** Calls that have ended, other than by a cancellation. */
  calls: number;
  retries: number;
  /** Attempts started beside a slow one. */
  hedges: number;
  /** Calls that gave up, or ran once and met an outage. */
  giveUps: number;
  /** Of the latest 256 calls, or `null` if there was none. */
  latencyMs: LatencyStatus | null;
  /** Of the latest 256 attempts that succeeded, without pauses or queueing: what a deadline must fit. */
  successLatencyMs: LatencyStatus | null;
  /** The latest failure, masked, however old it is. `at` is ISO 8601. */
  lastError: (ErrorSummary & { at: string }) | null;
  /** How much longer its alerts are held, or `null`. */
  mutedMs: number | null;
  /** How much longer an `override` holds, or `null`. */
  overriddenMs: number | null;
}

export function statusOf(
  name: string,
  { minute, latestGaveUp, lastError }: Readonly<NameActivity>,
  protection: ProtectionStatus,
  byHand: Pick<OperationStatus, 'mutedMs' | 'overriddenMs'>,
): OperationStatus {
  const figures = minute.read();
  const isFailing = figures.retries + figures.giveUps > 0;
  // A pod that is taken out of service makes no call that could succeed, so old news must lapse.
  const isDown = (latestGaveUp && isFailing) || protection.breaker === 'open';
  return {
    name: maskOperation(name),
    state: isDown ? 'down' : isFailing ? 'degraded' : 'up',
    ...figures,
    lastError: lastError && { ...lastError.summary, at: new Date(lastError.at).toISOString() },
    ...protection,
    ...byHand,
  };
}
