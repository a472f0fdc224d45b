import { ON_TRIAL, OVERLOADED } from '../obstacles.js';
import type { Round } from './rounds.js';

/** Latencies and durations are in deadlines, unless a comment gives another unit. */
const RULES = {
  /** Answers have slowed, beyond chance, past this much of the deadline and this many times the base. */
  slowed: { deadlines: 0.1, overBase: 1.3 },
  /** A rise in load that is large enough to show whether latency follows it, and one that shows it does not. */
  rise: { telling: 1.5, refuting: 2 },
  /** A FIFO queue delays all alike. In this band of latency a trial is cheap, and no timeout hides the scatter. */
  alike: { scatter: 0.07, from: 0.25, to: 0.62 },
  /** Past this scatter, a few answers that look like a rise are chance. */
  noisy: 0.6,
  /** Milliseconds of latency gained in a millisecond. A server that only slows seldom does it so fast. */
  steep: 1.2,
  /** A hang leaves a deadline's worth of the usual calls in flight. This many times more is a surge. */
  surge: 1.5,
  /** The usual pace follows about this many rounds. */
  memory: 16,
  /** Timeouts this soon after a limit was lifted show that it was needed. The first are only of calls that it held. */
  relapse: { from: 0.1, to: 3 },
  /** A limit is of no use if the latency stays over this for so long: with most answered, or with a few at the lowest. */
  useless: { latency: 0.7, answered: 3, blind: 6 },
  /** After a silence this long, there is nothing left to lose by a limit. */
  stuck: 6,
  /** The latency to aim for, as a share of the way from the base to the deadline, and how far past it is too far. */
  aim: { share: 0.35, tolerance: 1.15 },
  /** A cut is deep, so that one round can tell whether it has brought the latency down to `helped`. */
  cut: { to: 0.6, helped: 0.85 },
  /** Growth with a queue: enough to keep testing, and no more, since other processes see the same room. */
  step: { least: 1.05, most: 1.5 },
  /** Growth with no queue: so far that answers would take this long, were there one after all. */
  leap: { least: 1.15, most: 4, risked: 0.68 },
  /** A cut from this few in flight proves nothing: the queue may be other processes'. */
  few: 4,
  /** The base stays under this, so that there is always room to drain a queue. */
  highestBase: 0.6,
  /** With one, the dependency would be idle during each round trip. */
  lowest: 2,
};

export interface LimitState {
  readonly limit: number;
  readonly reason?: Error;
  /** The limit has kept answers quick, or they stopped without it. */
  readonly isProved?: boolean;
  /** Rounds that began before this say nothing of the present limit. */
  readonly since: number;
  /** The latency without a queue: the quickest, unless the dependency has proved to be just slow. */
  readonly baseMs: number;
  readonly quickestMs: number;
  /** Calls a millisecond, before the answers slowed. */
  readonly calmPace?: number;
  /** With no limit, the round in which answers began to slow. With one, the round that the latest cut must beat. */
  readonly mark?: Round;
  /** When the limit goes, unless answers have become quick by then. */
  readonly endsAt?: number;
  readonly lifted?: { limit: number; at: number };
  /** Since the answers slowed, their latency has risen with the load. */
  readonly hasFollowed?: boolean;
  readonly wasBlind?: boolean;
}

export const NO_LIMIT: LimitState = {
  limit: Infinity,
  since: 0,
  baseMs: Infinity,
  quickestMs: Infinity,
};

/** A round, and how things stand as it is judged. */
export interface Finding extends Round {
  readonly now: number;
  readonly inFlight: number;
  readonly scatter: number;
  readonly silentMs: number;
}

/**
 * The cap on attempts in flight. There is none until the dependency seems to have a queue. Then it keeps
 * the latency near an aim, for as long as each cut makes the answers quicker.
 */
export function nextLimit(before: LimitState, round: Finding): LimitState {
  const { isBlind, latencyMs, overtakerMs } = round;
  const usualMs = before.isProved ? before.quickestMs : before.baseMs;
  // Some attempts hang while others pass them at the usual speed, which no queue explains. A proved limit gets a second look.
  if (isBlind && !isSlowed(overtakerMs, usualMs, round))
    return before.isProved
      ? { ...before, isProved: false }
      : { ...lift(before), calmPace: round.pace };
  const baseMs = Math.min(before.baseMs, latencyMs);
  const quickestMs = Math.min(before.quickestMs, latencyMs);
  const state = { ...before, baseMs, quickestMs, wasBlind: isBlind, endsAt: endOf(before, round) };
  if (!state.reason) return isBlind ? afterTimeouts(state, round) : afterAnswers(state, round);
  const hasAnswers = !isBlind || (overtakerMs < Infinity && state.limit <= RULES.lowest);
  if (hasAnswers && round.startedAt >= (state.endsAt ?? Infinity))
    return isBlind ? lift(state) : giveWay(state, round);
  if (round.startedAt < state.since) return beforeCut(state, round);
  if (!isBlind) return adjust(state, round);
  // A trial waits for answers, and a silence holds calls back itself. Cuts would only slow the recovery.
  if (state.reason === ON_TRIAL || (round.silentMs > 0 && before.wasBlind)) return state;
  // Timeouts under a limit show that what passed for slowness was a queue after all.
  return set({ ...state, baseMs: quickestMs }, RULES.cut.to * round.load, round);
}

export function lift({ baseMs, quickestMs, calmPace }: LimitState): LimitState {
  return { ...NO_LIMIT, baseMs, quickestMs, calmPace };
}

/** A first limit, if latency has risen with the load in a way that plain slowness seldom does. */
function afterAnswers(state: LimitState, round: Finding): LimitState {
  const { load, latencyMs, allowedMs, scatter, pace } = round;
  const { mark = round, calmPace = pace } = state;
  const calm = { mark: undefined, calmPace: calmPace + (pace - calmPace) / RULES.memory };
  if (!isSlowed(latencyMs, state.baseMs, round)) return { ...state, ...calm, hasFollowed: false };
  const rise = load / mark.load;
  // In a queue it would be in proportion. The square root is halfway from there to no change.
  if (rise < RULES.rise.telling || latencyMs / mark.latencyMs < Math.sqrt(rise))
    return rise <= 1 || rise > RULES.rise.refuting ? { ...state, mark: round } : state;
  const willMiss = round.inFlight / load >= allowedMs / latencyMs && scatter < RULES.noisy;
  const isSteep = latencyMs - mark.latencyMs >= RULES.steep * (round.startedAt - mark.startedAt);
  if (willMiss && (isSteep || isSurge(state, round))) return cut(state, round);
  const { from, to } = RULES.alike;
  const isAlike =
    scatter < RULES.alike.scatter && latencyMs > from * allowedMs && latencyMs < to * allowedMs;
  return isAlike ? { ...cut(state, round), reason: ON_TRIAL } : { ...state, hasFollowed: true };
}

/** A queue slows answers before it stops them, so a hang out of the blue brings no limit. */
function afterTimeouts(state: LimitState, round: Finding): LimitState {
  const { lifted, mark, calmPace } = state;
  const isRelapse = lifted && round.now < lifted.at + RULES.relapse.to * round.allowedMs;
  if (isRelapse && round.startedAt >= lifted.at + RULES.relapse.from * round.allowedMs)
    return set({ ...state, isProved: true }, lifted.limit, round);
  const aimMs = aimOf(state, round);
  if (mark && isSurge(state, round)) return set(state, calmPace! * aimMs, round);
  if (!state.hasFollowed || round.silentMs < RULES.stuck * round.allowedMs) return state;
  // The first answers have to beat the aim, or this limit goes at once.
  const toBeat = { ...round, load: Infinity, latencyMs: aimMs };
  return {
    ...set(state, (mark!.load * aimMs) / mark!.latencyMs, round),
    mark: toBeat,
    reason: ON_TRIAL,
  };
}

/** The attempts that got in before a cut show what more load does. */
function beforeCut(state: LimitState, round: Finding): LimitState {
  const { mark } = state;
  if (!mark || round.load <= mark.load) return state;
  if (round.isBlind || RULES.cut.helped * round.latencyMs > mark.latencyMs)
    return { ...state, mark: round };
  return round.load > RULES.rise.refuting * mark.load ? giveWay(state, round) : state;
}

/** One step, by a round that has met the present limit. */
function adjust(state: LimitState, round: Finding): LimitState {
  const { load, latencyMs, allowedMs } = round;
  const { limit, mark } = state;
  const leap = clamp((RULES.leap.risked * allowedMs) / latencyMs, RULES.leap);
  if (mark && latencyMs >= RULES.cut.helped * mark.latencyMs) {
    // The cut was in vain.
    const slow = giveWay(state, round);
    const mayStay = state.isProved || mark.load <= RULES.few;
    return mayStay ? set({ ...state, baseMs: slow.baseMs }, leap * mark.load, round) : slow;
  }
  const fit = aimOf(state, round) / latencyMs;
  if (fit < 1 / RULES.aim.tolerance) return cut(state, round);
  const growth = isSlowed(latencyMs, state.baseMs, round) ? clamp(fit, RULES.step) : leap;
  const grown = Math.max(limit, growth * Math.min(load, limit));
  return set({ ...state, isProved: true }, grown, round);
}

/** Latency has not followed the load, so the dependency is just slow. */
function giveWay(state: LimitState, { latencyMs, allowedMs, now }: Finding): LimitState {
  const baseMs = Math.min(latencyMs, RULES.highestBase * allowedMs);
  return { ...lift(state), baseMs, lifted: { limit: state.limit, at: now } };
}

/** Latency is in proportion to the load in a queue (Little's law), which gives the load for the aim. */
function cut(state: LimitState, round: Finding): LimitState {
  const share = Math.min(RULES.cut.to, aimOf(state, round) / round.latencyMs);
  return { ...set(state, share * round.load, round), mark: round };
}

function set(state: LimitState, limit: number, { now }: Finding): LimitState {
  limit = Math.max(RULES.lowest, limit);
  return { ...state, limit, reason: OVERLOADED, since: now, mark: undefined };
}

function endOf({ reason, endsAt = Infinity }: LimitState, round: Finding): number | undefined {
  const { latency, answered, blind } = RULES.useless;
  if (!reason || round.silentMs > 0 || round.latencyMs <= latency * round.allowedMs) return;
  return Math.min(endsAt, round.startedAt + (round.isBlind ? blind : answered) * round.allowedMs);
}

/** The square root allows for calls that happen to arrive together. */
function isSurge({ calmPace = Infinity }: LimitState, { inFlight, allowedMs }: Finding): boolean {
  return inFlight - Math.sqrt(inFlight) >= RULES.surge * calmPace * allowedMs;
}

function isSlowed(ms: number, baseMs: number, { allowedMs }: Round): boolean {
  const { deadlines, overBase } = RULES.slowed;
  return ms >= allowedMs || ms > Math.max(deadlines * allowedMs, overBase * baseMs);
}

function aimOf({ baseMs }: LimitState, { allowedMs }: Round): number {
  return baseMs + RULES.aim.share * (allowedMs - baseMs);
}

function clamp(value: number, { least, most }: { least: number; most: number }): number {
  return Math.min(most, Math.max(least, value));
}
