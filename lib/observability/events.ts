import type { Alert } from '../alerts/alert.js';
import type { GiveUpReason, RetryExhaustedError } from '../failures/errors.js';
import type { RetryInfo } from '../options/options.js';
import type { BreakerState } from '../protection/refusal.js';

/** What `events$` emits. Errors and results are the application's own objects, unmasked. */
export type RetryWithinEvent = { operation: string } & (
  | ({ type: 'retry' } & RetryInfo)
  | { type: 'success'; attempts: number; elapsedMs: number }
  | {
      type: 'give-up';
      reason: GiveUpReason;
      attempts: number;
      elapsedMs: number;
      error: RetryExhaustedError;
    }
  | { type: 'breaker'; state: BreakerState; partition?: string }
  | { type: 'alert-failed'; alert: Alert; channel: string; problem: string }
);
