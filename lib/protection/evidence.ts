import type { AttemptView, CallView } from '../core/extensions.js';
import { statusOf } from '../failures/http-facts.js';

/**
 * What an attempt showed of the dependency. `'not-yet'` is a result that the caller retries, such as
 * `null` from a replica that lags. `'miss'` is no reply in the time allowed.
 */
export type Evidence = 'answer' | 'not-yet' | 'failure' | 'miss' | 'none';

/** A timer that fires this late shows that our own process stood still, perhaps with the answer unread. */
const PAUSED_MS = 50;
/** An inherited window is a fair test if it is this share of the deadline that the call would have had. */
const FAIR_SHARE = 1 / 4;

/** The one way in. It drops what is the caller's own trouble. */
export function evidenceOf(attempt: AttemptView, call: CallView, p95Ms: number): Evidence {
  const { health, verdict, given } = attempt;
  // An attempt that has made do with a nested call's fallback has answered too.
  if (health === 'up' || (health === 'unknown' && verdict === 'pass')) return 'answer';
  if (health === 'unknown') return 'none';
  if (attempt.hasTimedOut) return hasStoodStill(attempt, call) ? 'none' : 'miss';
  if (!verdict) return hadFairChance(call, p95Ms) ? 'miss' : 'none';
  return 'error' in given || statusOf(given.result) ? 'failure' : 'not-yet';
}

/** Our own process was paused as the attempt's time ran out. */
export function hasStoodStill(attempt: AttemptView, call: CallView): boolean {
  if (attempt.hasTimedOut) return attempt.elapsedMs > call.policy.attemptTimeout! + PAUSED_MS;
  return !attempt.verdict && call.elapsedMs > call.window.ms + PAUSED_MS;
}

/**
 * Whether a target had no real chance to answer. A short window excuses it only within the usual latency:
 * if all clients shorten their deadlines, a target that hangs must still be passed over.
 */
export function excusesTarget(attempt: AttemptView, call: CallView, p95Ms: number): boolean {
  if (hasStoodStill(attempt, call)) return true;
  const isCutShort = !attempt.verdict && !attempt.hasTimedOut && !hadFairChance(call, p95Ms);
  return isCutShort && attempt.elapsedMs < p95Ms;
}

/** Whether a call's failure can be laid at the dependency's door. */
export function hadFairChance(call: CallView, p95Ms: number): boolean {
  const { window } = call;
  if (window.isShortened || call.elapsedMs > window.ms + PAUSED_MS) return false;
  if (!window.inheritedFrom) return true;
  let deadline = call.policy.deadline;
  for (let { outer } = call; outer; { outer } = outer) {
    deadline = Math.min(deadline, outer.policy.deadline);
  }
  return window.ms >= Math.max(FAIR_SHARE * deadline, p95Ms);
}
