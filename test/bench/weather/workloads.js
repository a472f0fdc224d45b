import { always, during, every, frozen, hill, onInputs, step } from './shapes.js';

const writes = (share) => (input) => (input < share ? { idempotent: false } : undefined);
const backlog = (count, deadline) => ({ rate: 0, calmMs: 0, backlog: count, deadline });
const loop = (workers, more) => ({ rate: 0, calmMs: 2000, loop: { workers, ...more } });
const deadTenant = (share, conditions) => ({
  trouble: onInputs(share, conditions),
  isScored: (input) => input >= share,
});

/** Callers other than Poisson's, several kinds of call under one name, and servers without a FIFO queue. */
export const WORKLOADS = {
  '10 workers drain 3,000 jobs; a table is locked for 15 s': {
    goal: { answered: 0.96 },
    ...loop(10, { jobs: 3000 }),
    deadline: 2000,
    trouble: frozen(15_000),
  },
  '50 workers drain 5,000 jobs; all hang for 10 s': {
    goal: { answered: 0.88 },
    ...loop(50, { jobs: 5000 }),
    server: { latency: 100 },
    trouble: during(10_000, { hangs: 1 }),
  },
  'One worker drains 500 jobs; all hang for 20 s': {
    ...loop(1, { jobs: 500 }),
    trouble: during(20_000, { hangs: 1 }),
  },
  '10 workers drain 3,000 jobs; 503 for 15 s': {
    ...loop(10, { jobs: 3000 }),
    deadline: 400,
    trouble: during(15_000, { refuses: 1 }),
  },
  '100 users who think for 1 s; all hang for 12 s': {
    ...loop(100, { thinkMs: 1000 }),
    trouble: during(12_000, { hangs: 1 }),
  },
  '30 users who think for 2 s; all hang for 12 s': {
    ...loop(30, { thinkMs: 2000 }),
    trouble: during(12_000, { hangs: 1 }),
  },
  '80 workers keep a queue of 800 ms': { ...loop(80), server: { workers: 2 } },
  '150 workers keep a queue past the deadline': { ...loop(150), server: { workers: 2 } },
  '300 workers keep a queue of 600 ms, and the server freezes for 3 s': {
    ...loop(300),
    server: { workers: 10 },
    trouble: frozen(3000),
  },
  '60 workers; 429 past 5 at a time': { ...loop(60), server: { atOnce: 5, latency: 50 } },
  '40 workers; the server slows to 700 ms': {
    ...loop(40),
    server: { latency: 200 },
    trouble: always({ latency: 700 }),
  },
  '1,000 at once; 429 past 20 at a time; deadline 30 s': {
    ...backlog(1000, 30_000),
    server: { atOnce: 20, latency: 100 },
  },
  '1,000 at once; 429 past 20 at a time; deadline 10 s': {
    goal: { answered: 0.98 },
    ...backlog(1000, 10_000),
    server: { atOnce: 20, latency: 150 },
  },
  '500 at once; 429 past 50 a second; deadline 12 s': {
    goal: { answered: 0.98 },
    ...backlog(500, 12_000),
    server: { quota: 50 },
  },
  '2,000 at once; 503 for 2 s, then 1% fail; deadline 10 s': {
    ...backlog(2000, 10_000),
    trouble: ({ t }) => ({ refuses: t < 2000 ? 1 : 0.01 }),
  },
  '1,000 at once; each gets 503 three times': {
    ...backlog(1000, 1000),
    server: ({ attempts }) => ({ latency: 1, refuses: attempts <= 3 ? 1 : 0 }),
  },
  '2,000 at once; 80% get 503; deadline 5 s': {
    ...backlog(2000, 5000),
    server: { refuses: 0.8 },
  },
  '2,000 at once on 10 workers, beside 50 a second; deadline 5 s': {
    rate: 50,
    backlog: 2000,
    deadline: 5000,
    server: { workers: 10 },
  },
  'Bursts that queue for 900 ms, after an overload': {
    rate: (t) => (t < 0 ? 50 : t < 2000 ? 300 : t % 5000 < 500 ? 280 : 60),
    server: { workers: 2 },
  },
  'Lookups of 300 ms beside exports of 30 s': {
    rate: 100,
    deadline: (input) => (input < 0.5 ? 30_000 : 300),
    server: onInputs(0.5, { latency: 8000 }),
  },
  'Lookups of 300 ms beside exports that hang': {
    goal: { answered: 0.98 },
    rate: 60,
    deadline: (input) => (input < 0.9 ? 3000 : 300),
    ...deadTenant(0.9, { hangs: 1 }),
  },
  'Deadlines from 50 ms to 2 s, at 200 ms': {
    rate: 100,
    deadline: (input) => 50 + Math.round(input * 1950),
    server: { latency: 200 },
  },
  'A tenant with 80% of the calls hangs': { rate: 50, ...deadTenant(0.8, { hangs: 1 }) },
  'A tenant with 95% of the calls hangs': {
    goal: { answered: 0.98 },
    rate: 60,
    scoredMs: 60_000,
    ...deadTenant(0.95, { hangs: 1 }),
  },
  'A tenant with 98% of the calls hangs': {
    rate: 50,
    scoredMs: 120_000,
    ...deadTenant(0.98, { hangs: 1 }),
  },
  'A tenant with 90% of the calls gets 503, and 30% of the rest': {
    rate: 50,
    scoredMs: 60_000,
    server: { refuses: 0.3 },
    ...deadTenant(0.9, { refuses: 1 }),
  },
  'A tenant with 70% of the calls gets 503, and 60% of the rest': {
    server: { refuses: 0.6 },
    ...deadTenant(0.7, { refuses: 1 }),
  },
  'A pool of 10; 3% of queries take 1.8 s': {
    hasDearCalls: true,
    needsHedge: true,
    goal: { answered: 0.98, meanMs: 150 },
    rate: 90,
    deadline: 3000,
    server: ({ input }) => ({ workers: 10, latency: input < 0.03 ? 1800 : 10, sigma: 0.1 }),
  },
  'A pool of 10; 2% of queries outlast the deadline': {
    hasDearCalls: true,
    rate: 120,
    server: ({ input }) => ({ workers: 10, latency: input < 0.02 ? 2500 : 10, sigma: 0.1 }),
  },
  '"Not yet" while a replica lags 600 ms': { rate: 100, trouble: always({ lagMs: 600 }) },
  '"Not yet" for 800 ms, in batches of 100': { batch: 100, rate: 50, server: { lagMs: 800 } },
  '4 shared cores, at 1.5 times their capacity': {
    goal: { answered: 0.35 },
    rate: step(50, 150),
    server: { cores: 4, latency: 40 },
  },
  '4 cores that thrash, at 1.5 times their capacity': {
    rate: step(50, 150),
    server: { cores: 4, latency: 40, thrash: 0.02 },
  },
  '4 shared cores, 90% busy with uneven work': {
    rate: 90,
    server: { cores: 4, latency: 40, sigma: 1.2 },
  },
  'Overload of a server that takes the newest first': {
    rate: step(50, 200),
    server: { workers: 2, isLifo: true },
  },
  'Overload of a server that skips abandoned work': {
    rate: step(50, 200),
    server: { workers: 2, dropsAbandoned: true },
  },
  '503 past a queue of 900 ms': { rate: step(50, 200), server: { workers: 2, queue: 90 } },
  '429 past 4 at a time, at 1.2 times the capacity': {
    rate: step(40, 120),
    server: { atOnce: 4, latency: 40 },
  },
  '429 past 10 at a time, at 400 ms, from 5 processes': {
    processes: 5,
    rate: step(10, 50),
    deadline: 2000,
    server: { atOnce: 10, latency: 400 },
  },
  '429 past 100 a second with no burst, at 130': {
    rate: step(30, 130),
    server: { quota: 100, burst: 2 },
  },
  'A quota of 50 that rises to 150, at 200 a second': {
    trouble: ({ t }) => ({ quota: t < 10_000 ? 50 : 150 }),
  },
  'A quota for 10 s, and then 65% get 503': {
    trouble: ({ t }) => (t < 10_000 ? { quota: 100 } : { refuses: 0.65 }),
  },
  'Writes, and all hang for 4 s of every 8': {
    rate: 50,
    options: writes(1),
    trouble: every(8000, 4000, { hangs: 1 }),
  },
  'Writes beside reads; 503 past a queue of 10': {
    rate: step(50, 200),
    options: writes(0.3),
    isScored: (input) => input < 0.3,
    server: { workers: 2, queue: 10 },
  },
  'Three attempts at most; 503 for 2 s of every 5; deadline 3 s': {
    rate: 50,
    deadline: 3000,
    options: () => ({ maxAttempts: 3 }),
    trouble: every(5000, 2000, { refuses: 1 }),
  },
  'Attempts time out at 200 ms; all hang for 2 s of every 5; deadline 3 s': {
    rate: 50,
    deadline: 3000,
    options: () => ({ attemptTimeout: 200 }),
    trouble: every(5000, 2000, { hangs: 1 }),
  },
  '503 for 3 s of every 4, then 500 ms of work; deadline 2 s': {
    rate: 50,
    deadline: 2000,
    trouble: ({ t }) => (t % 4000 < 3000 ? { refuses: 1 } : { latency: 500, sigma: 0.2 }),
  },
  'Up for 100 ms of every 700, at 5 a second': {
    rate: 5,
    scoredMs: 200_000,
    trouble: every(700, 600, { refuses: 1 }),
  },
  '503 for 2 s of every 5, then 429 past 10 at a time; deadline 3 s': {
    rate: 100,
    deadline: 3000,
    server: { atOnce: 10, latency: 50 },
    trouble: every(5000, 2000, { refuses: 1 }),
  },
  'All hang for 4 s of every 5, at 150 ms': {
    rate: 50,
    server: { latency: 150 },
    trouble: every(5000, 4000, { hangs: 1 }),
  },
  '90% of attempts hang, at 30 a second': {
    rate: 30,
    scoredMs: 90_000,
    trouble: always({ hangs: 0.9 }),
  },
  'Slows to 1.6 s, with a wide spread': {
    rate: 100,
    trouble: always({ latency: 1600, sigma: 0.5 }),
  },
  'Slows to 900 ms and back every 8 s': {
    rate: 100,
    trouble: ({ t }) => ({ latency: 460 - 440 * Math.cos(t / 1273), sigma: 0.15 }),
  },
  'Slows to 700 ms as calls grow fivefold': {
    rate: step(20, 100),
    trouble: always({ latency: 700, sigma: 0.2 }),
  },
  'Slows past the deadline and back, in batches of 30': {
    rate: 60,
    batch: 30,
    trouble: hill(1300, 200),
  },
  'Overload for 5 s, then slow with no queue': {
    rate: step(50, 150),
    server: { workers: 2 },
    trouble: ({ t }) => t > 5000 && { workers: Infinity, latency: 500, sigma: 0.2 },
  },
  'Overload for 4 s, then 600 ms with no queue': {
    loses: 0.035,
    rate: step(40, 130),
    server: { workers: 3, latency: 40 },
    trouble: ({ t }) => t > 4000 && { workers: Infinity, latency: 600, sigma: 0.15 },
  },
  'Slows to 800 ms within 1 s': {
    rate: 80,
    trouble: ({ t }) => ({ latency: Math.min(800, 30 + t * 0.77), sigma: 0.12 }),
  },
  'Slows to 1.4 s within 3.5 s, and recovers after 9': {
    rate: 80,
    trouble: ({ t }) => ({ latency: t < 9000 ? Math.min(1400, 30 + t * 0.4) : 200, sigma: 0.2 }),
  },
  'Slows to 1.3 s within 2.5 s; deadline 2 s': {
    goal: { answered: 0.94 },
    rate: 50,
    deadline: 2000,
    trouble: ({ t }) => ({ latency: Math.min(1300, 40 + t * 0.5), sigma: 0.25 }),
  },
  'Slows to 650 ms within 1 s, as calls double': {
    goal: { answered: 0.96 },
    rate: step(60, 120),
    trouble: ({ t }) => ({ latency: Math.min(650, 30 + t * 0.6), sigma: 0.2 }),
  },
  'Slows to 1.5 s for 3 s, as calls grow sixfold': {
    rate: step(20, 120),
    trouble: ({ t }) => ({ latency: t < 3000 ? 1500 : 400, sigma: 0.2 }),
  },
  'A tenant that hangs floods a name that takes 400 ms': {
    goal: { answered: 0.98 },
    rate: step(10, 150),
    server: { latency: 400, sigma: 0.2 },
    ...deadTenant(0.85, { hangs: 1 }),
  },
  'Overload, and half fail after the work': {
    rate: step(30, 120),
    server: { workers: 2 },
    trouble: always({ fails: 0.5 }),
  },
  '503 past a queue of 20, on a clock of whole milliseconds': {
    isCoarse: true,
    rate: step(300, 1000),
    server: { workers: 10, queue: 20 },
    goal: { answered: 0.48, attempts: 1.7 },
  },
  'Slows evenly to 750 ms over 8 s, with no scatter': {
    rate: 60,
    trouble: ({ t }) => ({ latency: Math.min(750, 30 + t * 0.09), sigma: 0.01 }),
  },
  'Slows evenly past the deadline and back, with no scatter': {
    loses: 0.045,
    rate: 60,
    trouble: (n) => ({ ...hill(1400, 100)(n), sigma: 0.01 }),
  },
  'Slows evenly to 600 ms within 2 s, with no scatter': {
    rate: 100,
    trouble: ({ t }) => ({ latency: Math.min(600, 30 + t * 0.3), sigma: 0 }),
  },
  'Swings evenly between 50 and 850 ms every 10 s': {
    rate: 80,
    trouble: ({ t }) => ({ latency: 450 - 400 * Math.cos(t / 1592), sigma: 0.03 }),
  },
  'Slows to 600 ms, and then all hang for 11 s': {
    rate: 40,
    trouble: ({ t }) => (t > 2000 && t < 13000 ? { hangs: 1 } : { latency: 600, sigma: 0.2 }),
  },
  '4 shared cores at 1.5 times their capacity, from a cold start': {
    calmMs: 0,
    rate: 150,
    server: { cores: 4, latency: 40 },
  },
  '4 shared cores become twice as slow': {
    rate: 75,
    server: { cores: 4, latency: 40 },
    trouble: always({ latency: 80 }),
  },
  'Overload for 6 s, a hang of 6 s, then 500 ms with no queue': {
    rate: step(40, 120),
    server: { workers: 3, latency: 40 },
    trouble: ({ t }) =>
      t > 12000 ? { workers: Infinity, latency: 500, sigma: 0.2 } : t > 6000 && { hangs: 1 },
  },
  'Slows past the deadline for 12 s, and slowly back': {
    loses: 0.04,
    rate: 50,
    scoredMs: 40000,
    trouble: ({ t }) => ({ latency: Math.max(100, 2400 - Math.abs(t - 12000) / 5), sigma: 0.2 }),
  },
  '300 at once; attempts time out at 200 ms; all hang for 2 s; deadline 5 s': {
    ...backlog(300, 5000),
    options: () => ({ attemptTimeout: 200 }),
    trouble: during(2000, { hangs: 1 }),
  },
};
