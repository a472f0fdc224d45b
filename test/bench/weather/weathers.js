import { always, during, every, frozen, hill, onInputs, onTarget, step, THREE } from './shapes.js';

/**
 * `goal` is the least share answered, and the most of each other figure, that `adaptive` may have.
 * With `needsHedge`, it has `hedge: true` beside it. `loses` is how far it is known to fall below the default.
 * With `hasDearCalls`, it is held to the default with hedges too.
 */
export const MAIN = {
  Calm: { goal: { answered: 1, attempts: 1.02 } },
  '503 for 1.5 s of every 10; deadline 3 s': {
    deadline: 3000,
    trouble: every(10_000, 1500, { refuses: 1 }),
    goal: { answered: 0.999, attempts: 1.2 },
  },
  '30% of attempts get 503': {
    trouble: always({ refuses: 0.3 }),
    goal: { answered: 0.999, attempts: 1.5 },
  },
  '3% of attempts hang': {
    trouble: always({ hangs: 0.03 }),
    needsHedge: true,
    goal: { answered: 0.999, attempts: 1.06, p99Ms: 100 },
  },
  '10 workers, 400 a second, frozen for 5 s': {
    rate: 400,
    server: { workers: 10 },
    trouble: frozen(5000),
    goal: { answered: 0.78, attempts: 1 },
  },
  '10 workers, from 300 to 1,000 a second': {
    rate: step(300, 1000),
    server: { workers: 10 },
    goal: { answered: 0.48, attempts: 0.6 },
  },
  'The same, with 503 past a queue of 20': {
    rate: step(300, 1000),
    server: { workers: 10, queue: 20 },
    goal: { answered: 0.48, attempts: 1.7 },
  },
  '429 past 100 a second, in bursts of 300; deadline 3 s': {
    rate: (t) => (t >= 0 && t % 5000 < 1000 ? 300 : 40),
    deadline: 3000,
    server: { quota: 100 },
    goal: { answered: 0.93, attempts: 2 },
  },
  'Becomes 15 times slower, with no queue': {
    trouble: always({ latency: 300 }),
    goal: { answered: 0.995, attempts: 1.1 },
  },
  'One of three targets becomes 20 times slower': {
    targets: THREE,
    trouble: onTarget({ latency: 400 }),
    needsHedge: true,
    goal: { answered: 0.999, attempts: 1.06, p99Ms: 100 },
  },
  'One of three targets hangs': {
    targets: THREE,
    trouble: onTarget({ hangs: 1 }),
    needsHedge: true,
    goal: { answered: 0.999, attempts: 1.06, p99Ms: 100 },
  },
  'Every attempt hangs for 20 s': {
    trouble: during(20_000, { hangs: 1 }),
    goal: { answered: 0.32, attempts: 0.45, meanMs: 150 },
  },
};

/** Those that are also played in real time. */
export const OVER_HTTP = Object.fromEntries(
  [
    '10 workers, from 300 to 1,000 a second',
    '3% of attempts hang',
    'Every attempt hangs for 20 s',
  ].map((name) => [name, MAIN[name]]),
);

/** Other rates, latencies, deadlines and kinds of trouble. */
export const FURTHER = {
  'Slow but well: 700 ms': { server: { latency: 700 } },
  'Slow but well: a steady 900 ms, cold': { calmMs: 0, server: { latency: 900, sigma: 0.02 } },
  'Slow but well: 5 s of 8, 5 a second': {
    rate: 5,
    deadline: 8000,
    scoredMs: 240_000,
    server: { latency: 5000 },
  },
  'Slows to 700 ms': { trouble: always({ latency: 700 }) },
  'Slows to a steady 800 ms': { trouble: always({ latency: 800, sigma: 0.02 }) },
  'Slows to a steady 930 ms': {
    goal: { answered: 0.97 },
    rate: 50,
    trouble: always({ latency: 930, sigma: 0.02 }),
  },
  'Slows to 1.2 s, past the deadline': { trouble: always({ latency: 1200 }) },
  'Slows to 800 ms over 10 s': {
    trouble: ({ t }) => ({ latency: Math.min(800, 20 + t * 0.078), sigma: 0.1 }),
  },
  'Slows to 600 ms for 3 s of every 6': {
    trouble: every(6000, 3000, { latency: 600, sigma: 0.2 }),
  },
  'Slows to 400 ms as calls grow tenfold': {
    rate: step(30, 300),
    trouble: always({ latency: 400 }),
  },
  'A long tail: 100 ms, sigma 1.5': { server: { latency: 100, sigma: 1.5 } },
  'A fifth of inputs take 600 ms': { server: onInputs(0.2, { latency: 600, sigma: 0.2 }) },
  'Most inputs take 700 ms': { server: onInputs(0.7, { latency: 700, sigma: 0.1 }) },
  'Quick calls of 200 ms beside slow ones of 10 s': {
    deadline: (input) => (input < 0.3 ? 10_000 : 200),
    server: onInputs(0.3, { latency: 3000 }),
  },
  'Batches of 500, at 300 ms': { batch: 500, server: { latency: 300 } },
  'Batches of 300 on 10 workers': { batch: 300, server: { workers: 10 } },
  'Batches of 200, 30% get 503': { batch: 200, trouble: always({ refuses: 0.3 }) },
  '10 workers, 95% busy': { rate: 475, server: { workers: 10 } },
  'Overload by a tenth': { rate: step(300, 550), server: { workers: 10 } },
  'Overload by 3%': { rate: step(100, 206), scoredMs: 60_000, server: { workers: 4 } },
  'Overload tenfold': { rate: step(50, 1000), server: { workers: 2 } },
  'Overload from a cold start': {
    goal: { answered: 0.48 },
    calmMs: 0,
    rate: 500,
    server: { workers: 5 },
  },
  'Overload for 10 s, then calm': {
    rate: (t) => (t >= 0 && t < 10_000 ? 600 : 150),
    server: { workers: 5 },
  },
  'Overload at 5,000 a second: 1 ms, deadline 200 ms': {
    calmMs: 1000,
    scoredMs: 5000,
    rate: step(1000, 5000),
    deadline: 200,
    server: { workers: 3, latency: 1 },
  },
  'Overload of one worker: 200 ms, 10 a second': {
    goal: { answered: 0.4 },
    rate: step(2, 10),
    scoredMs: 120_000,
    server: { workers: 1, latency: 200 },
  },
  'Overload at 400 ms': { rate: step(60, 250), server: { workers: 50, latency: 400 } },
  'Overload at 2 s, deadline 1 min': {
    rate: step(3, 12),
    deadline: 60_000,
    calmMs: 60_000,
    scoredMs: 900_000,
    server: { workers: 10, latency: 2000 },
  },
  'Overload, with deadlines of 300 ms and 3 s': {
    rate: step(150, 500),
    deadline: (input) => (input < 0.5 ? 300 : 3000),
    server: { workers: 5 },
  },
  '10 workers become 5 times slower': {
    server: { workers: 10 },
    trouble: always({ latency: 100 }),
  },
  '10 workers become 15 times slower for 10 s': {
    server: { workers: 10 },
    trouble: during(10_000, { latency: 300 }),
  },
  'Overload from 8 processes': { processes: 8, rate: step(300, 1000), server: { workers: 10 } },
  'Overload from 40 processes': { processes: 40, rate: step(300, 1000), server: { workers: 10 } },
  'Frozen for 5 s under 20 processes': {
    processes: 20,
    rate: 400,
    server: { workers: 10 },
    trouble: frozen(5000),
  },
  '503 past a queue of 20, from 10 processes': {
    processes: 10,
    rate: step(150, 500),
    server: { workers: 5, queue: 20 },
  },
  'Frozen for 700 ms of every 5 s': {
    rate: 300,
    server: { workers: 10 },
    trouble: ({ t }) => frozen(700)({ t: t % 5000 }),
  },
  '20% of attempts hang': { trouble: always({ hangs: 0.2 }) },
  '60% of attempts hang': { trouble: always({ hangs: 0.6 }) },
  '10% hang, at 2 a second': { rate: 2, scoredMs: 300_000, trouble: always({ hangs: 0.1 }) },
  '10% hang, at 250 ms': { server: { latency: 250 }, trouble: always({ hangs: 0.1 }) },
  '5% hang, cold, deadline 3 min': {
    calmMs: 0,
    rate: 20,
    deadline: 180_000,
    trouble: always({ hangs: 0.05 }),
  },
  'All hang for 1.5 s of every 10': { trouble: every(10_000, 1500, { hangs: 1 }) },
  'All hang for 10 s, at 2 a second': {
    rate: 2,
    scoredMs: 300_000,
    trouble: every(30_000, 10_000, { hangs: 1 }),
  },
  'All hang for 10 s, at 500 ms; deadline 2 s': {
    deadline: 2000,
    server: { latency: 500 },
    trouble: during(10_000, { hangs: 1 }),
  },
  'All hang for 4 s, at 700 ms': {
    goal: { answered: 0.8 },
    rate: 100,
    server: { latency: 700, sigma: 0.1 },
    trouble: during(4000, { hangs: 1 }),
  },
  'All hang for 4 s, then take 600 ms, at 10 a second': {
    goal: { answered: 0.85 },
    rate: 10,
    trouble: ({ t }) => (t < 4000 ? { hangs: 1 } : { latency: 600, sigma: 0.2 }),
  },
  'All hang for 6 s, at 1.2 s; deadline 2 s': {
    goal: { answered: 0.76 },
    rate: 35,
    deadline: 2000,
    server: { latency: 1200, sigma: 0.2 },
    trouble: during(6000, { hangs: 1 }),
  },
  'All hang for 4 s, then take 600 ms, at 5 a second': {
    goal: { answered: 0.83 },
    rate: 5,
    trouble: ({ t }) => (t < 4000 ? { hangs: 1 } : { latency: 600, sigma: 0.2 }),
  },
  'All hang for 4 s, then take 800 ms, at 40 a second': {
    goal: { answered: 0.7 },
    rate: 40,
    trouble: ({ t }) => (t < 4000 ? { hangs: 1 } : { latency: 800, sigma: 0.2 }),
  },
  'All hang for 2 s of every 6, at 600 ms': {
    goal: { answered: 0.63 },
    rate: 30,
    server: { latency: 600, sigma: 0.2 },
    trouble: every(6000, 2000, { hangs: 1 }),
  },
  'Slows to 600 ms, and then all hang for 4 s': {
    goal: { answered: 0.83 },
    rate: 30,
    trouble: ({ t }) => (t > 2000 && t < 6000 ? { hangs: 1 } : { latency: 600, sigma: 0.2 }),
  },
  'Slows past the deadline, and back to 500 ms': {
    goal: { answered: 0.7 },
    rate: 40,
    trouble: hill(1600, 500),
  },
  'Slows past the deadline and back, at 150 a second': {
    goal: { answered: 0.7 },
    rate: 150,
    trouble: hill(1600, 500),
  },
  'Slows past the deadline and back, at 10 a second': { rate: 10, trouble: hill(1600, 500) },
  '50 workers become 10 times slower': {
    goal: { answered: 0.25 },
    rate: 400,
    server: { workers: 50, latency: 40 },
    trouble: always({ latency: 400 }),
  },
  '10 workers become 25 times slower': {
    server: { workers: 10 },
    trouble: always({ latency: 500 }),
  },
  '10 workers slow down for 15 s, under 4 processes': {
    goal: { answered: 0.13 },
    processes: 4,
    rate: 300,
    server: { workers: 10 },
    trouble: ({ t }) => ({ latency: 20 + Math.min(t, 15_000) / 100 }),
  },
  'Batches of 40, at 700 ms': {
    goal: { answered: 0.98 },
    rate: 20,
    batch: 40,
    server: { latency: 700, sigma: 0.15 },
  },
  'One of three targets hangs, at 600 ms': {
    goal: { answered: 0.9 },
    targets: THREE,
    rate: 30,
    server: { latency: 600, sigma: 0.2 },
    trouble: onTarget({ hangs: 1 }),
    needsHedge: true,
  },
  'Overload at 600 ms': {
    goal: { answered: 0.2 },
    rate: step(20, 66),
    server: { workers: 20, latency: 600, sigma: 0.2 },
  },
  'Overload from 20 quiet processes': {
    processes: 20,
    rate: step(60, 200),
    server: { workers: 2 },
  },
  'Frozen for 5 s, at 650 ms': {
    rate: 20,
    server: { workers: 20, latency: 650, sigma: 0.15 },
    trouble: frozen(5000),
  },
  '80% get 503, at 10 a second': {
    goal: { answered: 0.8 },
    rate: 10,
    trouble: always({ refuses: 0.8 }),
  },
  '70% of attempts get 503': { trouble: always({ refuses: 0.7 }) },
  '90% of attempts get 503': { trouble: always({ refuses: 0.9 }) },
  '70% get 503, at 20 a second': {
    goal: { answered: 0.92 },
    rate: 20,
    scoredMs: 90_000,
    trouble: always({ refuses: 0.7 }),
  },
  '60% get 503, at 3 a second': { rate: 3, scoredMs: 200_000, trouble: always({ refuses: 0.6 }) },
  'Half fail after 200 ms of work': { server: { latency: 200 }, trouble: always({ fails: 0.5 }) },
  '503 for 5 s; deadline 3 s': { deadline: 3000, trouble: during(5000, { refuses: 1 }) },
  '503 for 20 s': { trouble: during(20_000, { refuses: 1 }) },
  '503 for 300 ms of every 600; deadline 500 ms': {
    deadline: 500,
    trouble: every(600, 300, { refuses: 1 }),
  },
  '503 for 1 s of every 4, at 300 ms': {
    server: { latency: 300 },
    trouble: every(4000, 1000, { refuses: 1 }),
  },
  '503 for 2 s of every 10, on 10 workers; deadline 3 s': {
    rate: 400,
    deadline: 3000,
    server: { workers: 10 },
    trouble: every(10_000, 2000, { refuses: 1 }),
  },
  '503 for 2 min; deadline 3 min': {
    rate: 20,
    deadline: 180_000,
    scoredMs: 200_000,
    trouble: during(120_000, { refuses: 1 }),
  },
  '429 past 100 a second, at 200': { rate: step(50, 200), server: { quota: 100 } },
  '429 past 5 a second, in batches of 30; deadline 10 s': {
    rate: 2,
    batch: 30,
    deadline: 10_000,
    scoredMs: 600_000,
    server: { quota: 5, burst: 5 },
  },
  'Half of inputs always fail, and 30% of the rest': {
    trouble: ({ input }) => ({ refuses: input < 0.5 ? 1 : 0.3 }),
  },
  'A third of inputs always hang': { trouble: onInputs(0.33, { hangs: 1 }) },
  'One of three targets refuses': { targets: THREE, trouble: onTarget({ refuses: 1 }) },
  'Three targets of 4 workers, one 10 times slower for 10 s': {
    targets: THREE,
    rate: 450,
    server: { workers: 4 },
    trouble: (now) => now.t < 10_000 && onTarget({ latency: 200 })(now),
  },
  'Overload of three targets': { targets: THREE, rate: step(150, 600), server: { workers: 2 } },
};

/** Other mixtures of the same troubles. */
export const HELD_OUT = {
  'Overload threefold at 80 ms; deadline 2 s': {
    rate: step(60, 300),
    deadline: 2000,
    server: { workers: 8, latency: 80 },
  },
  'Overload at 5 ms; deadline 300 ms': {
    calmMs: 3000,
    scoredMs: 10_000,
    rate: step(200, 700),
    deadline: 300,
    server: { workers: 2, latency: 5 },
  },
  'Overload from 4 cold processes; deadline 5 s': {
    calmMs: 0,
    scoredMs: 90_000,
    processes: 4,
    rate: 80,
    deadline: 5000,
    server: { workers: 6, latency: 150 },
  },
  'Overload for 3 s of every 8': {
    rate: (t) => (t >= 0 && t % 8000 < 3000 ? 400 : 60),
    server: { workers: 8, latency: 50 },
  },
  'Load that climbs to three times the capacity': {
    rate: (t) => 50 + Math.max(0, t) / 120,
    server: { workers: 4, latency: 40 },
  },
  'Overload, and 5% hang': {
    rate: step(80, 300),
    server: { workers: 6, latency: 40 },
    trouble: always({ hangs: 0.05 }),
  },
  'Frozen for 12 s under 5 processes; deadline 2 s': {
    processes: 5,
    rate: 100,
    deadline: 2000,
    server: { workers: 8, latency: 60 },
    trouble: frozen(12_000),
  },
  'Frozen for 3 s from a cold start': {
    calmMs: 0,
    rate: 150,
    server: { workers: 4 },
    trouble: frozen(3000),
  },
  'Slow but well: 1.5 s of 2, from 12 processes': {
    processes: 12,
    rate: 60,
    deadline: 2000,
    server: { latency: 1500, sigma: 0.15 },
  },
  'Slows from 100 ms to 3.5 s of 5': {
    rate: 40,
    deadline: 5000,
    scoredMs: 90_000,
    server: { latency: 100 },
    trouble: always({ latency: 3500, sigma: 0.25 }),
  },
  'Slows to 1.5 s for 5 s, then to 600 ms': {
    rate: 80,
    trouble: ({ t }) => ({ latency: t < 5000 ? 1500 : 600, sigma: 0.15 }),
  },
  'Slow but well, as calls grow fivefold': {
    rate: step(20, 100),
    server: { latency: 650, sigma: 0.2 },
  },
  '8% hang, from 30 processes': { processes: 30, rate: 60, trouble: always({ hangs: 0.08 }) },
  '45% get 503, cold; deadline 400 ms': {
    calmMs: 0,
    rate: 80,
    deadline: 400,
    trouble: always({ refuses: 0.45 }),
  },
  '503 for 4 s of every 12, from 15 processes; deadline 5 s': {
    processes: 15,
    rate: 90,
    deadline: 5000,
    trouble: every(12_000, 4000, { refuses: 1 }),
  },
  '429 past 30 a second, at 20 and 80; deadline 5 s': {
    rate: (t) => (t >= 0 && t % 10_000 < 2000 ? 80 : 20),
    deadline: 5000,
    scoredMs: 60_000,
    server: { quota: 30 },
  },
  'One of three targets is frozen for 10 s': {
    targets: THREE,
    rate: 120,
    server: { workers: 4, latency: 50 },
    trouble: (now) => now.target === 'a' && frozen(10_000)(now),
  },
};
