import { clamp } from '../../bounds/clamp.js';
import { ON_TRIAL, OVERLOADED } from '../obstacles.js';
import type { Round } from './rounds.js';

/** Latencies and durations are in deadlines. `aim` and `quick` are shares of the way from the base to the deadline. */
const RULES = {
  /** Answers have slowed, beyond chance, past this much of the deadline and this many times the base. */
  slowed: { deadlines: 0.1, overBase: 1.3 },
  /** A rise in load that is large enough to show whether latency follows it, and one that shows it does not. */
  rise: { telling: 1.5, refuting: 2 },
  /** A hang leaves a deadline's worth of the usual calls in flight. This many times more is a surge. */
  surge: 1.5,
  /** The usual pace follows about this many rounds. */
  memory: 16,
  /** A FIFO queue delays all alike. Past `below`, timeouts hide the scatter. */
  alike: { scatter: 0.1, below: 0.75 },
  /** Without a clear sign of a queue, a server that is only slow gets this long to recover. */
  stuck: 6,
  /** A cut aims for this latency, and a round has to be this many times slower to bring one. */
  aim: { share: 0.3, tolerance: 1.15 },
  /** A cut is deep, so that one round can tell whether it has made the answers quicker. */
  cut: 0.6,
  /** A cut of a queue keeps the pace of the answers. Under this share of it, there was none. */
  keptPace: 0.5,
  /** Growth with a queue: enough to keep testing, and no more, since other processes see the same room. */
  step: { least: 1.05, most: 1.5 },
  /** Growth with no queue: so far that answers would take this long, were there one after all. */
  leap: { least: 1.15, most: 4, risked: 0.62 },
  /** Well above the aim, so that a limit that works earns credit through all of its swings. */
  quick: 0.45,
  /** A first credit lasts until a queue would have drained. `most` bounds what a stale limit can lose. */
  credit: { ahead: 1.5, afterDrain: 0.6, earned: 2, most: 4 },
  /** A longer time between two replies counts as this long: the limit may have had no part in it. */
  longestGap: 0.5,
  /** From so few in flight, a limit that proves needless would take too many rounds to grow back. */
  few: 12,
  /** With one, the dependency would be idle during each round trip. */
  lowest: 2,
};

export interface LimitState {
  readonly limit: number;
  readonly reason?: Error;
  /** Rounds that began before this say nothing of the present limit. */
  readonly since: number;
  /** How much longer answers may be slow before the limit goes, and when that was last reckoned. */
  readonly credit: { readonly ms: number; readonly at: number };
  /** Nothing is being answered, so only probes go until the dependency's queue is gone. */
  readonly isDraining?: boolean;
  /** The latency without a queue: the quickest, unless a cut has shown the dependency to be just slow. */
  readonly baseMs: number;
  readonly quickestMs: number;
  /** Calls a millisecond before the answers slowed, and answers a millisecond in the latest round that had them. */
  readonly calmPace?: number;
  readonly answerPace?: number;
  /** Answers a millisecond as a limit came ahead of the timeouts. */
  readonly paceBefore?: number;
  /** With no limit, the round in which answers began to slow. With one, the round that the latest cut must beat. */
  readonly mark?: Round;
  /** Since the answers slowed: latency has risen with the load; all take about as long, as in a FIFO queue. */
  readonly hasFollowed?: boolean;
  readonly isAlike?: boolean;
}

export const NO_LIMIT: LimitState = {
  limit: Infinity,
  since: 0,
  credit: { ms: 0, at: 0 },
  baseMs: Infinity,
  quickestMs: Infinity,
};

/** A round, and how things stand as it is judged. */
export interface Finding extends Round {
  readonly now: number;
  readonly inFlight: number;
  readonly scatter: number;
  /** For how long every attempt has timed out, or 0. */
  readonly stalledMs: number;
}

/** The cap on attempts in flight. There is none until calls are being lost to what looks like a queue. */
export function afterRound(before: LimitState, round: Finding): LimitState {
  if (round.latencyMs >= round.allowedMs) return afterTimeouts(before, round);
  const state = {
    ...before,
    baseMs: Math.min(before.baseMs, round.latencyMs),
    quickestMs: Math.min(before.quickestMs, round.latencyMs),
    answerPace: round.load / round.latencyMs,
  };
  return state.reason ? adjust(state, round) : watch(state, round);
}

/** A limit has to earn its keep: time with quick answers adds to its credit, and time with slow ones uses it up. */
export function afterReply(state: LimitState, ms: number, round: Round, now: number): LimitState {
  const { afterDrain, earned, most } = RULES.credit;
  const passedMs = Math.min(RULES.longestGap * round.allowedMs, now - state.credit.at);
  const quickMs = state.quickestMs + RULES.quick * (round.allowedMs - state.quickestMs);
  const gainMs = ms <= quickMs ? earned * passedMs : -passedMs;
  const leftMs = state.isDraining ? afterDrain * round.allowedMs : state.credit.ms + gainMs;
  const credit = { ms: Math.min(most * round.allowedMs, leftMs), at: now };
  const since = state.isDraining ? now : state.since;
  return leftMs < 0 ? lift(state) : { ...state, credit, since, isDraining: false };
}

export function lift({ baseMs, quickestMs, calmPace, answerPace }: LimitState): LimitState {
  return { ...NO_LIMIT, baseMs, quickestMs, calmPace, answerPace };
}

/** Acts ahead of the timeouts only if calls have surged, latency has followed, and a call sent now would miss. */
function watch(before: LimitState, round: Finding): LimitState {
  const { load, latencyMs, allowedMs, pace } = round;
  const { mark = round, calmPace = pace } = before;
  if (!isSlowed(latencyMs, before.baseMs, round))
    return { ...lift(before), calmPace: calmPace + (pace - calmPace) / RULES.memory };
  const isAlike = round.scatter < RULES.alike.scatter;
  const state = latencyMs < RULES.alike.below * allowedMs ? { ...before, isAlike } : before;
  const rise = load / mark.load;
  // In a queue it would be in proportion. The square root is halfway from there to no change.
  if (rise < RULES.rise.telling || latencyMs / mark.latencyMs < Math.sqrt(rise))
    return rise <= 1 || rise > RULES.rise.refuting ? { ...state, mark: round } : state;
  const aheadMs = (latencyMs * round.inFlight) / load;
  if (aheadMs < allowedMs || !isSurge(state, round)) return { ...state, hasFollowed: true };
  const credit = { ms: Math.min(aheadMs, RULES.credit.ahead * allowedMs), at: round.now };
  return cut({ ...state, credit, reason: OVERLOADED, paceBefore: state.answerPace }, round);
}

/** Most of the round has timed out. Once all attempts do, a limit loses nothing, so a fair suspicion will do. */
function afterTimeouts(state: LimitState, round: Finding): LimitState {
  const isNews = !state.isDraining && round.startedAt >= state.since;
  // Some attempts hang while others pass them at the usual speed, which no queue explains.
  if (isNews && !isSlowed(round.overtakerMs, state.quickestMs, round))
    return { ...lift(state), calmPace: round.pace };
  if (!round.stalledMs) return isNews && state.reason === OVERLOADED ? cut(state, round) : state;
  const draining = { ...state, isDraining: true, reason: ON_TRIAL, mark: undefined };
  if (state.reason) return draining;
  const isStuck = state.hasFollowed && round.stalledMs > RULES.stuck * round.allowedMs;
  if (!state.isAlike && !isStuck && !isSurge(state, round)) return state;
  return set(draining, state.answerPace! * aimOf(state, round), round);
}

/** One step towards the aim. */
function adjust(state: LimitState, round: Finding): LimitState {
  const { load, latencyMs, allowedMs } = round;
  const { limit, mark, paceBefore = 0 } = state;
  if (round.startedAt < state.since)
    return mark && load > mark.load ? { ...state, mark: round } : state;
  // In a FIFO queue, the pace has only gone to other processes.
  const isScattered = round.scatter >= RULES.alike.scatter;
  if (isScattered && load / latencyMs < RULES.keptPace * paceBefore) return lift(state);
  const leap = clamp((RULES.leap.risked * allowedMs) / latencyMs, RULES.leap);
  if (mark && latencyMs >= mark.latencyMs) {
    if (state.reason === ON_TRIAL && mark.load < RULES.few) return lift(state);
    // A real cut that was in vain shows that the dependency is just slow.
    const baseMs = mark.load > limit ? latencyMs : state.baseMs;
    return set({ ...state, baseMs }, leap * mark.load, round);
  }
  const fit = aimOf(state, round) / latencyMs;
  if (fit < 1 / RULES.aim.tolerance) return cut(state, round);
  const growth = isSlowed(latencyMs, state.baseMs, round) ? clamp(fit, RULES.step) : leap;
  const grown = Math.max(limit, growth * Math.min(load, limit));
  return set({ ...state, reason: OVERLOADED }, grown, round);
}

/** Latency is in proportion to the load in a queue (Little's law), which gives the load for the aim. */
function cut(state: LimitState, round: Finding): LimitState {
  const fit = aimOf(state, round) / round.latencyMs;
  return { ...set(state, Math.min(RULES.cut, fit) * round.load, round), mark: round };
}

function set(state: LimitState, limit: number, { now }: Finding): LimitState {
  limit = Math.max(RULES.lowest, limit);
  return { ...state, limit, since: now, mark: undefined };
}

/** The square root allows for calls that happen to arrive together. */
function isSurge({ calmPace = Infinity }: LimitState, { inFlight, allowedMs }: Finding): boolean {
  return inFlight - Math.sqrt(inFlight) >= RULES.surge * calmPace * allowedMs;
}

function isSlowed(ms: number, baseMs: number, { allowedMs }: Round): boolean {
  return ms > Math.max(RULES.slowed.deadlines * allowedMs, RULES.slowed.overBase * baseMs);
}

function aimOf({ baseMs }: LimitState, { allowedMs }: Round): number {
  return baseMs + RULES.aim.share * (allowedMs - baseMs);
}
