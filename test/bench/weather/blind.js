import {
  all,
  always,
  between,
  during,
  every,
  glide,
  onTarget,
  pauses,
  step,
  within,
} from './shapes.js';

const s = 1000;
const FIVE = ['a', 'b', 'c', 'd', 'e'];
const locked =
  (from, to) =>
  ({ t }) =>
    within(t, from, to) && { frozenMs: to - t };
const writes = () => ({ idempotent: false });
/** A repeatable number from 0 to 1 for each whole number. */
const noise = (n) => Math.abs(Math.sin(n * 12.9898 + 4.1) * 43758.5453) % 1;

/** A second such set, first played when the design was all but finished. */
export const BLIND = {
  // Callers in a loop
  '30 consumers in 3 processes drain 5,000 messages; a migration locks the table for 9 s, twice': {
    calmMs: 2 * s,
    scoredMs: 200 * s,
    rate: 0,
    deadline: 1500,
    processes: 3,
    options: writes,
    loop: { workers: 30, jobs: 5000, thinkMs: 20 },
    server: { latency: 170, sigma: 0.45, workers: 40 },
    trouble: all(locked(5 * s, 14 * s), locked(28 * s, 37 * s)),
  },
  'One worker sends 700 emails in turn; the relay is silent for 40 s, with a 4 s deadline': {
    calmMs: 10 * s,
    scoredMs: 900 * s,
    rate: 0,
    deadline: 4 * s,
    loop: { workers: 1, jobs: 700 },
    server: { latency: 260, sigma: 0.4 },
    trouble: between(30 * s, 70 * s, { hangs: 1 }),
  },
  '200 workers embed 3,500 texts; 429 past 45 at once, and latency triples for a minute': {
    calmMs: 0,
    scoredMs: 600 * s,
    rate: 0,
    deadline: 15 * s,
    loop: { workers: 200, jobs: 3500 },
    server: { latency: 900, sigma: 0.5, atOnce: 45 },
    trouble: between(20 * s, 80 * s, { latency: 2700 }),
  },
  '25 workers resize 2,000 images with sigma 1.2; the mean goes from 300 ms to 1.9 s of 3 s': {
    calmMs: 8 * s,
    scoredMs: 500 * s,
    rate: 0,
    deadline: 3 * s,
    loop: { workers: 25, jobs: 2000, thinkMs: 40 },
    server: { latency: 300, sigma: 1.2 },
    trouble: always({ latency: 1900 }),
  },
  '80 workers import 3,000 records beside 15 calls a second, on 6 workers of 90 ms, with a 1 s deadline':
    {
      calmMs: 0,
      scoredMs: 70 * s,
      rate: 15,
      deadline: 1 * s,
      loop: { workers: 80, jobs: 3000, thinkMs: 10 },
      server: { latency: 90, sigma: 0.6, workers: 6, dropsAbandoned: true },
    },

  // Backlogs
  '4 processes start 1,100 calls at once against a quota of 25 a second, with a 60 s deadline': {
    calmMs: 0,
    scoredMs: 1 * s,
    rate: 0,
    backlog: 1100,
    deadline: 60 * s,
    processes: 4,
    server: { latency: 650, sigma: 0.6, quota: 25, burst: 5 },
  },
  'Promise.all of 650 calls meets 6 s of 503 and then a healthy server of 1.1 s, with a 12 s deadline':
    {
      calmMs: 15 * s,
      scoredMs: 1 * s,
      rate: (t) => (t < 0 ? 4 : 0),
      backlog: 650,
      deadline: 12 * s,
      server: { latency: 1100, sigma: 0.35 },
      trouble: during(6 * s, { refuses: 1 }),
    },
  'Batches of 150 calls, one every 25 s; 429 past 20 at once, with 8 attempts in 9 s': {
    calmMs: 0,
    scoredMs: 600 * s,
    rate: 6,
    batch: 150,
    deadline: 9 * s,
    options: () => ({ maxAttempts: 8 }),
    server: { latency: 240, sigma: 0.3, atOnce: 20 },
  },

  // Several kinds of call
  'The share of 1.5 s uploads among 25 ms reads goes from 3% to 55% and back every 40 s; no queue':
    {
      calmMs: 20 * s,
      scoredMs: 120 * s,
      rate: 52,
      deadline: 2500,
      server: ({ input }) => ({ latency: input < 0.03 ? 1500 : 25, sigma: 0.3 }),
      trouble: ({ t, input }) => t % (40 * s) < 20 * s && input < 0.55 && { latency: 1500 },
    },
  '4 of 5 shards hang for 20 s; the fifth answers in 35 ms of 600, at 190 calls a second': {
    calmMs: 6 * s,
    scoredMs: 32 * s,
    rate: 190,
    deadline: 600,
    isScored: (input) => input >= 0.8,
    server: { latency: 35, sigma: 0.5 },
    trouble: ({ t, input }) => t < 20 * s && input < 0.8 && { hangs: 1 },
  },
  'Webhooks at 9 a second from a cold start: 15% hang, 20% always get 500, the rest take 0.2 to 4 s of 10':
    {
      calmMs: 0,
      scoredMs: 450 * s,
      rate: 9,
      deadline: 10 * s,
      options: () => ({ maxAttempts: 5 }),
      server: ({ input }) =>
        input < 0.15
          ? { hangs: 1 }
          : input < 0.35
            ? { fails: 1, latency: 150 }
            : { latency: 200 * 20 ** ((input - 0.35) / 0.65), sigma: 0.4 },
    },
  '1 in 25 of 12 calls a second is a scan of 3.5 s, on a pool of 3, with a 6 s deadline': {
    hasDearCalls: true,
    calmMs: 40 * s,
    scoredMs: 480 * s,
    rate: 12,
    deadline: 6 * s,
    server: ({ input }) => ({ latency: input < 0.04 ? 3500 : 60, sigma: 0.5, workers: 3 }),
  },
  'Deadlines from 200 ms to 5 s under one name; latency goes from 30 to 260 ms, with no queue': {
    calmMs: 15 * s,
    scoredMs: 150 * s,
    rate: 44,
    deadline: (input) => (input < 0.4 ? 200 : input < 0.8 ? 1 * s : 5 * s),
    server: { latency: 30, sigma: 0.5 },
    trouble: always({ latency: 260 }),
  },

  // Not yet
  'An index lags by 0 to 2.2 s in a 25 s sawtooth; reads of 30 ms on 12 workers, with a 3 s deadline':
    {
      calmMs: 10 * s,
      scoredMs: 100 * s,
      rate: 65,
      deadline: 3 * s,
      server: { latency: 30, sigma: 0.5, workers: 12 },
      trouble: ({ t }) => ({ lagMs: (2200 * (t % (25 * s))) / (25 * s) }),
    },
  '60% of 5 status checks a second are "not yet" for 9 s of 25, under a quota of 30 a second': {
    calmMs: 30 * s,
    scoredMs: 750 * s,
    rate: 5,
    deadline: 25 * s,
    processes: 2,
    server: ({ input }) => ({
      latency: 280,
      sigma: 0.4,
      quota: 30,
      burst: 15,
      lagMs: input < 0.6 ? 9 * s : 0,
    }),
  },

  // Shared CPU and queues
  'A noisy neighbour takes 10 of 16 cores for 12 s in every 30, at 85 calls a second of 100 ms': {
    calmMs: 10 * s,
    scoredMs: 80 * s,
    rate: 85,
    deadline: 2 * s,
    processes: 2,
    server: { latency: 100, sigma: 0.7, cores: 16 },
    trouble: every(30 * s, 12 * s, { cores: 6 }),
  },
  'A model on 4 slots thrashes by 6% a request; 1 call a second of 2.5 s becomes 2.2, with a 30 s deadline':
    {
      calmMs: 200 * s,
      scoredMs: 950 * s,
      rate: step(1, 2.2),
      deadline: 30 * s,
      server: { latency: 2500, sigma: 0.6, cores: 4, thrash: 0.06 },
    },
  'A FIFO queue for 32 workers at 97% load; calls take 330 ms of 650': {
    calmMs: 10 * s,
    scoredMs: 70 * s,
    rate: step(70, 94),
    deadline: 650,
    server: { latency: 330, sigma: 0.25, workers: 32, dropsAbandoned: true },
  },
  '12 processes start cold and send 2.2 times what 9 FIFO workers can do, with a 1.5 s deadline': {
    calmMs: 0,
    scoredMs: 55 * s,
    rate: 132,
    deadline: 1500,
    processes: 12,
    server: { latency: 150, sigma: 0.8, workers: 9 },
  },
  'A LIFO queue for 4 workers gets 15% more than its 250 a second, sigma 0.9, with a 200 ms deadline':
    {
      calmMs: 5 * s,
      scoredMs: 24 * s,
      rate: step(160, 288),
      deadline: 200,
      isCoarse: true,
      server: { latency: 16, sigma: 0.9, workers: 4, isLifo: true },
    },
  'A LIFO queue for 6 workers gets 5 times its 6 a second for 70 s, with a 7 s deadline': {
    calmMs: 60 * s,
    scoredMs: 220 * s,
    rate: (t) => (within(t, 0, 70 * s) ? 30 : 4),
    deadline: 7 * s,
    server: { latency: 1 * s, sigma: 0.4, workers: 6, isLifo: true, dropsAbandoned: true },
  },
  'Attempts time out at 300 ms of 2 s; 14 FIFO workers at 75% load stall once for 2.5 s': {
    calmMs: 8 * s,
    scoredMs: 60 * s,
    rate: 105,
    deadline: 2 * s,
    options: () => ({ attemptTimeout: 300 }),
    server: { latency: 100, sigma: 0.35, workers: 14, queue: 150 },
    trouble: locked(15 * s, 17500),
  },

  // Slow with no queue
  'Latency jumps every 2 s to anywhere from 20 to 560 ms of 800, with no queue': {
    calmMs: 8 * s,
    scoredMs: 50 * s,
    rate: 125,
    deadline: 800,
    server: { latency: 20, sigma: 0.25 },
    trouble: ({ t }) => ({ latency: 20 + 540 * noise(Math.floor(t / (2 * s))) }),
  },
  'Completions go from 9 s to 40 s of 60 for 15 minutes, at 3 a second, with no queue': {
    calmMs: 240 * s,
    scoredMs: 1900 * s,
    rate: 3,
    deadline: 60 * s,
    options: writes,
    server: { latency: 9 * s, sigma: 0.5 },
    trouble: during(900 * s, { latency: 40 * s }),
  },
  'A sale takes 12 calls a second to 380 as latency goes from 90 to 210 ms of 450, with no queue': {
    calmMs: 30 * s,
    scoredMs: 19 * s,
    rate: step(12, 380),
    deadline: 450,
    server: { latency: 90, sigma: 0.45 },
    trouble: always({ latency: 210 }),
  },
  'Latency climbs from 50 ms to 1.5 s, past a 1.1 s deadline, and drops back, every 18 s; no queue':
    {
      calmMs: 10 * s,
      scoredMs: 90 * s,
      rate: 72,
      deadline: 1100,
      server: { latency: 50, sigma: 0.1 },
      trouble: ({ t }) => ({ latency: glide(t % (18 * s), 18 * s, 50, 1500) }),
    },

  // Operations
  'Checkpoints stall writes for 3.2 s every 11 s, at 28 a second, with a 2.5 s deadline': {
    calmMs: 20 * s,
    scoredMs: 165 * s,
    rate: 28,
    deadline: 2500,
    options: writes,
    server: { latency: 25, sigma: 0.8, workers: 20 },
    trouble: pauses(11 * s, 3200),
  },
  'A region is silent for 18 s; its standby answers in 640 ms of 1.3 s where it took 45 ms': {
    calmMs: 12 * s,
    scoredMs: 65 * s,
    rate: 95,
    deadline: 1300,
    processes: 4,
    server: { latency: 45, sigma: 0.3 },
    trouble: ({ t }) => (t < 18 * s ? { hangs: 1 } : { latency: 640 }),
  },
  'A service scales from 2 workers, doubling every 12 s, to meet 36 cold calls a second of 500 ms':
    {
      calmMs: 0,
      scoredMs: 150 * s,
      rate: 36,
      deadline: 5 * s,
      server: { latency: 500, sigma: 0.5, workers: 2, queue: 100 },
      trouble: ({ t }) => ({ workers: Math.min(64, 2 ** (1 + Math.floor(t / (12 * s)))) }),
    },
  'Keys expire together every 15 s: for 2 s calls cost 70 ms in place of 7, on 6 cores at 170 a second':
    {
      calmMs: 4 * s,
      scoredMs: 42 * s,
      rate: 170,
      deadline: 700,
      server: { latency: 7, sigma: 0.6, cores: 6, thrash: 0.001 },
      trouble: every(15 * s, 2 * s, { latency: 70 }),
    },
  'A gateway flaps at random, second by second: 30% all 503, 15% silent; 20 calls a second with 6 s':
    {
      calmMs: 20 * s,
      scoredMs: 240 * s,
      rate: 20,
      deadline: 6 * s,
      options: () => ({ attemptTimeout: 1500 }),
      server: { latency: 310, sigma: 0.5 },
      trouble: ({ t }) => {
        const draw = noise(Math.floor(t / s));
        return draw < 0.3 ? { refuses: 1 } : draw < 0.45 && { hangs: 1 };
      },
    },
  'A quota runs out for the last 9 s of every 30, at 14 calls a second, with a 14 s deadline': {
    calmMs: 30 * s,
    scoredMs: 420 * s,
    rate: 14,
    deadline: 14 * s,
    server: { latency: 420, sigma: 0.4 },
    trouble: ({ t }) => t % (30 * s) >= 21 * s && { atOnce: 0 },
  },
  '35% of packets vanish for 40 s, across a 15 s surge of 2.5 times and a 4 s lock; 3 attempts of 600 ms':
    {
      calmMs: 12 * s,
      scoredMs: 72 * s,
      rate: (t) => (within(t, 20 * s, 35 * s) ? 150 : 60),
      deadline: 2200,
      options: () => ({ attemptTimeout: 600, maxAttempts: 3 }),
      server: { latency: 130, sigma: 0.5, workers: 22, dropsAbandoned: true },
      trouble: all(during(40 * s, { hangs: 0.35 }), locked(38 * s, 42 * s)),
    },

  // Pools
  '5 targets take turns at a 1.4 s GC pause, one every 2 s, at 260 calls a second with 900 ms': {
    calmMs: 4 * s,
    scoredMs: 26 * s,
    rate: 260,
    deadline: 900,
    targets: FIVE,
    server: { latency: 40, sigma: 0.5, workers: 16 },
    trouble: ({ t, target }) => {
      const since = (t % (10 * s)) - FIVE.indexOf(target) * 2 * s;
      return within(since, 0, 1400) && { frozenMs: 1400 - since };
    },
  },
  'A near target of 20 ms refuses for 45 s; the far one takes 520 ms of 1.4 s; 2 attempts': {
    calmMs: 15 * s,
    scoredMs: 75 * s,
    rate: 78,
    deadline: 1400,
    targets: ['a', 'b'],
    options: () => ({ maxAttempts: 2 }),
    server: ({ target }) => ({ latency: target === 'a' ? 20 : 520, sigma: 0.3, workers: 60 }),
    trouble: (now) => now.t < 45 * s && onTarget({ refuses: 1 })(now),
  },
  'A deploy of 5 targets at 70% load: each hangs for 8 s in turn; half of 35 calls a second are writes':
    {
      calmMs: 20 * s,
      scoredMs: 100 * s,
      rate: 35,
      deadline: 3 * s,
      targets: FIVE,
      processes: 3,
      options: (input) => (input < 0.5 ? { idempotent: false } : { attemptTimeout: 1200 }),
      server: { latency: 400, sigma: 0.4, workers: 4, queue: 12 },
      trouble: ({ t, target }) =>
        within(t - FIVE.indexOf(target) * 15 * s, 0, 8 * s) && { hangs: 1 },
    },
};
