// The pieces that weathers are made of.
export const THREE = ['a', 'b', 'c'];
export const step = (before, after) => (t) => (t < 0 ? before : after);
export const during = (ms, conditions) => (now) => now.t < ms && conditions;
export const every = (periodMs, ms, conditions) => (now) => now.t % periodMs < ms && conditions;
export const frozen = (ms) => (now) => now.t < ms && { frozenMs: ms - now.t };
export const onTarget = (conditions) => (now) => now.target === 'a' && conditions;
export const onInputs = (share, conditions) => (now) => now.input < share && conditions;
/** Latency climbs to `peakMs` at 8 s and falls back, by a fifth of a millisecond each millisecond. */
export const hill =
  (peakMs, floorMs) =>
  ({ t }) => ({ latency: Math.max(floorMs, peakMs - Math.abs(t - 8000) / 5), sigma: 0.15 });
export const always = (conditions) => () => conditions;
export const within = (t, from, to) => t >= from && t < to;
export const between = (from, to, conditions) => (now) => within(now.t, from, to) && conditions;
export const pauses = (periodMs, ms) => (now) => frozen(ms)({ t: now.t % periodMs });
export const glide = (t, ms, from, to) => from + (to - from) * Math.min(1, Math.max(0, t / ms));
export const all =
  (...troubles) =>
  (now) =>
    Object.assign({}, ...troubles.map((one) => one(now) || {}));
