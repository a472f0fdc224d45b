import { drawSlowdown } from './drawn.js';
import { always, during, every, frozen, hill, onInputs, pauses, step, within } from './shapes.js';

const loop = (workers, more) => ({ rate: 0, calmMs: 3000, loop: { workers, ...more } });
const plateau =
  (ms, to, sigma) =>
  ({ t }) => ({ latency: Math.min(to, 30 + (t * to) / ms), sigma });

/** The targets meet `trouble` in turn, for 7 s each. Reads time out, and 40% of the calls are writes. */
function deploy(count, trouble) {
  const targets = Array.from({ length: count }, (_, i) => `target ${i}`);
  return {
    scoredMs: count * 12_000,
    rate: 7.5 * count,
    deadline: 3000,
    targets,
    processes: 3,
    options: (input) => (input < 0.4 ? { idempotent: false } : { attemptTimeout: 1200 }),
    server: { latency: 400, workers: 4, queue: 12 },
    trouble: ({ t, target }) => within(t - targets.indexOf(target) * 12_000, 0, 7000) && trouble,
  };
}

/** Further mixtures of callers and troubles. */
export const MIXTURES = {
  '25 workers drain 4,000 jobs from a cold start; all hang for 8 s': {
    ...loop(25, { jobs: 4000 }),
    calmMs: 0,
    deadline: 700,
    trouble: during(8000, { hangs: 1 }),
  },
  '200 users who think for 4 s; frozen for 10 s': {
    ...loop(200, { thinkMs: 4000 }),
    server: { workers: 6, latency: 60 },
    trouble: frozen(10_000),
  },
  '600 at once; 429 past 8 at a time; deadline 6 s': {
    rate: 0,
    calmMs: 0,
    backlog: 600,
    deadline: 6000,
    server: { atOnce: 8, latency: 60 },
  },
  'A tenant that hangs floods a quiet name': {
    rate: step(3, 60),
    trouble: onInputs(0.93, { hangs: 1 }),
    isScored: (input) => input >= 0.93,
  },
  'Five times slower, and 65% get 503': {
    rate: 80,
    deadline: 2000,
    trouble: always({ latency: 100, refuses: 0.65 }),
  },
  'All fail after 400 ms of work, for 3 s of every 7; deadline 2.5 s': {
    rate: 60,
    deadline: 2500,
    server: { latency: 400, sigma: 0.2 },
    trouble: every(7000, 3000, { fails: 1 }),
  },
  'Slows to 1.3 s and back, with a wide spread': {
    rate: 70,
    trouble: (now) => ({ ...hill(1300, 80)(now), sigma: 0.35 }),
  },
  'Slows to 1.3 s for 12 s, then to 250 ms': {
    rate: 90,
    trouble: ({ t }) => ({ latency: t < 12_000 ? 1300 : 250, sigma: 0.1 }),
  },
  'Slows to 750 ms within 2 s': {
    rate: 120,
    trouble: ({ t }) => ({ latency: Math.min(750, 30 + t * 0.36), sigma: 0.2 }),
  },
  'Overload by 30% at 100 ms; deadline 1.5 s': {
    rate: step(50, 104),
    deadline: 1500,
    server: { workers: 8, latency: 100 },
  },
  '8 shared cores, at twice their capacity; deadline 2 s': {
    rate: step(40, 200),
    deadline: 2000,
    server: { cores: 8, latency: 80 },
  },
  'A spike of 1 s that the server just absorbs; deadline 2 s': {
    rate: (t) => (t >= 0 && t % 10_000 < 1000 ? 270 : 30),
    deadline: 2000,
    server: { workers: 4, latency: 40 },
  },
  'All hang for 8 s of every 15, at 850 ms': {
    rate: 100,
    server: { latency: 850, sigma: 0.1 },
    trouble: every(15_000, 8000, { hangs: 1 }),
  },
  'Frozen for 4 s of every 10, with no queue': {
    loses: 0.035,
    rate: 40,
    server: { latency: 50 },
    trouble: pauses(10_000, 4000),
  },
  'All hang for 4 s of every 10, behind maxConcurrent: 5': {
    loses: 0.05,
    rate: 40,
    server: { latency: 50 },
    options: () => ({ maxConcurrent: 5 }),
    trouble: every(10_000, 4000, { hangs: 1 }),
  },
  'All hang for 7 s of every 15, at 300 ms': {
    rate: 70,
    server: { latency: 300, sigma: 0.25 },
    trouble: every(15_000, 7000, { hangs: 1 }),
  },
  '429 past 40 a second from 3 processes, at 55': {
    processes: 3,
    rate: step(20, 55),
    deadline: 2000,
    server: { quota: 40, burst: 5 },
  },
  'A deploy of 8 targets at 75% load: each refuses in turn': deploy(8, { refuses: 1 }),
  'A deploy of 8 targets at 75% load: each slows in turn': deploy(8, { latency: 2400 }),
  '429 past 2 at a time for 5 s, and then 85% get 503': {
    rate: 50,
    server: { latency: 60 },
    trouble: ({ t }) => (t < 5000 ? { atOnce: 2 } : { refuses: 0.85 }),
  },
  'Slows to 880 ms within 1.2 s, and stays there': {
    rate: 120,
    trouble: plateau(1200, 880, 0.04),
  },
  'Three times the calls, at 700 ms with a wide scatter and no queue': {
    ...drawSlowdown(2095),
    loses: 0.045,
  },
  'Overload for 5 s, then 880 ms with no queue': {
    loses: 0.08,
    rate: 100,
    server: { latency: 40, workers: 6 },
    trouble: ({ t }) =>
      t < 5000 ? { latency: 120 } : { workers: Infinity, latency: 880, sigma: 0.04 },
  },
  'Slows to 1.15 s within 1 s, and stays there, with a wide spread': {
    rate: 80,
    trouble: plateau(1000, 1150, 0.4),
  },
  'Slows to 800 ms within 0.4 s, with a very wide spread': {
    rate: 30,
    trouble: plateau(400, 800, 0.8),
  },
  'Slows to 1.3 s within 0.5 s, in batches of 10, with a very wide spread': {
    rate: 60,
    batch: 10,
    trouble: plateau(500, 1300, 0.8),
  },
};
