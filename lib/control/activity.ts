import { isUntroubled } from '../alerts/untroubled.js';
import { RecentMap } from '../bounds/recent-map.js';
import type { AttemptView, CallListener, CallView, Outcome } from '../core/extensions.js';
import {
  type ErrorSummary,
  type Failure,
  failureOf,
  summarizeFailure,
} from '../failures/error-summary.js';
import { failureBehind, type RetryExhaustedError } from '../failures/errors.js';
import type { RetryInfo } from '../options/options.js';
import { LastMinute } from './last-minute.js';

/** What one name's calls have done lately. */
export interface NameActivity {
  readonly minute: LastMinute;
  latestGaveUp: boolean;
  /** A summary, since the error itself may hold a whole request. */
  lastError: { summary: ErrorSummary; at: number } | null;
}

export function noActivity(): NameActivity {
  return { minute: new LastMinute(), latestGaveUp: false, lastError: null };
}

/** Follows the calls of the most recently used names. */
export class Activity implements CallListener {
  private readonly byName = new RecentMap<NameActivity>();
  private latestName: string | undefined;
  /** The time of the attempt that answered the call which is about to end. */
  private answerMs: number | undefined;

  get names(): string[] {
    return [...this.byName.keys()];
  }

  of(name: string): Readonly<NameActivity> | undefined {
    return this.byName.get(name);
  }

  forget(name: string): void {
    if (this.byName.has(name)) this.byName.set(name, noActivity());
  }

  retrying(call: CallView, retry: RetryInfo): void {
    const activity = this.use(call.name);
    activity.minute.add('retries');
    activity.lastError = summaryOf(failureOf(retry));
  }

  attemptStarted(call: CallView, { isHedge }: AttemptView): void {
    if (isHedge) this.use(call.name).minute.add('hedges');
  }

  attemptEnded(_call: CallView, attempt: AttemptView): void {
    if (attempt.verdict === 'pass') this.answerMs = attempt.elapsedMs;
  }

  ended(call: CallView, outcome: Outcome, error: unknown): void {
    if (outcome === 'cancelled') return;
    const activity = this.use(call.name);
    const isWell = outcome === 'success' && call.attempts.health === 'up';
    activity.minute.addCall(call.elapsedMs, isWell ? this.answerMs : undefined);
    if (outcome === 'give-up') return;
    if (isUntroubled(call)) activity.latestGaveUp = false;
    else if (outcome === 'error' && call.attempts.health === 'down') {
      activity.lastError = summaryOf({ error });
    }
  }

  outage(call: CallView, failure: RetryExhaustedError): void {
    const activity = this.use(call.name);
    activity.minute.add('giveUps');
    // Any client can send a deadline too short to meet, which must not show the name as down.
    if (!call.window.isShortened) activity.latestGaveUp = true;
    // A call that was refused has no error of its own, and the one before it explains the refusal.
    if (failure.attempts > 0 || failure.cause) {
      activity.lastError = summaryOf(failureBehind(failure));
    }
  }

  private use(name: string): NameActivity {
    const activity = this.byName.get(name) ?? noActivity();
    if (name !== this.latestName) this.byName.set(name, activity);
    this.latestName = name;
    return activity;
  }
}

function summaryOf(failure: Failure | undefined): NameActivity['lastError'] {
  return { summary: summarizeFailure(failure), at: Date.now() };
}
