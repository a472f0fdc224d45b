import {
  all,
  always,
  between,
  during,
  every,
  frozen,
  glide,
  onInputs,
  pauses,
  step,
  THREE,
  within,
} from './shapes.js';

const s = 1000;
const writes = () => ({ idempotent: false });

/** What real services meet, written by a model without sight of the code. Several then led to a change. */
export const SERVICES = {
  // Callers in a loop
  '16 workers drain 4,000 jobs; the database hangs for 12 s, with a 2 s deadline': {
    calmMs: 3 * s,
    scoredMs: 300 * s,
    rate: 0,
    deadline: 2 * s,
    loop: { workers: 16, jobs: 4000, thinkMs: 5 },
    server: { latency: 140, sigma: 0.5 },
    trouble: between(8 * s, 20 * s, { hangs: 1 }),
  },
  '48 workers write 2,500 rows from a cold start; a 5 s lock every 20 s, with a 3 s deadline': {
    calmMs: 0,
    scoredMs: 400 * s,
    rate: 0,
    deadline: 3 * s,
    options: writes,
    loop: { workers: 48, jobs: 2500 },
    server: { latency: 450, sigma: 0.35, workers: 24 },
    trouble: pauses(20 * s, 5 * s),
  },
  '6 workers fetch 1,200 pages; 22% of the hosts never answer, with a 5 s deadline': {
    calmMs: 0,
    scoredMs: 900 * s,
    rate: 0,
    deadline: 5 * s,
    loop: { workers: 6, jobs: 1200 },
    server: { latency: 380, sigma: 0.9 },
    trouble: onInputs(0.22, { hangs: 1 }),
  },
  '120 users who think for 1.5 s share 4 cores; a release makes each call 4 times dearer': {
    calmMs: 15 * s,
    scoredMs: 90 * s,
    rate: 0,
    deadline: 2500,
    processes: 2,
    loop: { workers: 120, thinkMs: 1500 },
    server: { latency: 30, sigma: 0.6, cores: 4, thrash: 0.004 },
    trouble: always({ latency: 120 }),
  },

  // Backlogs
  'Promise.all of 900 calls against a quota of 35 a second, with a 30 s deadline': {
    calmMs: 0,
    scoredMs: 1 * s,
    rate: 0,
    backlog: 900,
    deadline: 30 * s,
    server: { latency: 320, sigma: 0.4, quota: 35, burst: 35 },
  },
  'Promise.all of 500 calls of 700 ms; 429 past 12 at once, with a 45 s deadline': {
    calmMs: 20 * s,
    scoredMs: 1 * s,
    rate: (t) => (t < 0 ? 2 : 0),
    backlog: 500,
    deadline: 45 * s,
    server: { latency: 700, sigma: 0.5, atOnce: 12 },
  },
  'Promise.all of 1,400 calls of 2.4 s after a quiet minute, to a server with no limit, with a 4 s deadline':
    {
      calmMs: 60 * s,
      scoredMs: 1 * s,
      rate: (t) => (t < 0 ? 3 : 0),
      backlog: 1400,
      deadline: 4 * s,
      server: { latency: 2400, sigma: 0.25 },
    },

  // Several kinds of call
  '85% lookups of 8 ms and 15% searches of 420 ms; the searches slow to 670 ms of 1 s': {
    calmMs: 10 * s,
    scoredMs: 40 * s,
    rate: 140,
    deadline: 1 * s,
    server: ({ input }) => ({ latency: input < 0.15 ? 420 : 8, sigma: 0.3 }),
    trouble: onInputs(0.15, { latency: 670 }),
  },
  'One tenant with 45% of 70 calls a second hangs for good; the others take 90 ms of 1.5 s': {
    calmMs: 15 * s,
    scoredMs: 75 * s,
    rate: 70,
    deadline: 1500,
    server: { latency: 90, sigma: 0.6 },
    trouble: onInputs(0.45, { hangs: 1 }),
  },
  'A tenant with 70% of 50 calls a second gets 503; the others fail 15% of the time': {
    calmMs: 10 * s,
    scoredMs: 60 * s,
    rate: 50,
    deadline: 2 * s,
    isScored: (input) => input >= 0.7,
    server: { latency: 110, sigma: 0.5 },
    trouble: ({ input }) => (input < 0.7 ? { refuses: 1 } : { fails: 0.15 }),
  },
  '2% of 45 calls a second are reports of 5 s, on a pool of 7, with a 2 s deadline': {
    calmMs: 20 * s,
    scoredMs: 120 * s,
    rate: 45,
    deadline: 2 * s,
    server: { latency: 35, sigma: 0.5, workers: 7, dropsAbandoned: true },
    trouble: onInputs(0.02, { latency: 5 * s, sigma: 0.3 }),
  },
  'Pages with 400 ms and exports with 12 s share 16 workers; the rate goes from 30 to 62 a second':
    {
      calmMs: 30 * s,
      scoredMs: 100 * s,
      rate: step(30, 62),
      deadline: (input) => (input < 0.1 ? 12 * s : 400),
      server: ({ input }) => ({ latency: input < 0.1 ? 2 * s : 45, sigma: 0.5, workers: 16 }),
    },

  // Not yet
  'A replica answers "not yet" for 1.6 s of a 4 s deadline, at 40 calls a second': {
    calmMs: 15 * s,
    scoredMs: 120 * s,
    rate: 40,
    deadline: 4 * s,
    server: { latency: 45, sigma: 0.4 },
    trouble: always({ lagMs: 1600 }),
  },
  'Polls for jobs that take 3 to 35 s, 2 a second from a cold start, with a 60 s deadline': {
    calmMs: 0,
    scoredMs: 1800 * s,
    rate: 2,
    deadline: 60 * s,
    server: ({ input }) => ({ latency: 600, sigma: 0.3, lagMs: 3 * s + input * 32 * s }),
  },

  // Shared CPU and queues
  '8 cores that thrash by 2% a request; 150 calls a second become 330 for 8 s': {
    calmMs: 6 * s,
    scoredMs: 30 * s,
    rate: (t) => (within(t, 4 * s, 12 * s) ? 330 : 150),
    deadline: 800,
    server: { latency: 32, sigma: 0.5, cores: 8, thrash: 0.02 },
  },
  '2 shared cores at 93% load, sigma 1.1, 4 processes, with a 3 s deadline': {
    calmMs: 20 * s,
    scoredMs: 200 * s,
    rate: 31,
    deadline: 3 * s,
    processes: 4,
    server: { latency: 60, sigma: 1.1, cores: 2 },
  },
  'A FIFO queue for 12 workers gets 8% more than its 100 a second, with a 1.2 s deadline': {
    calmMs: 10 * s,
    scoredMs: 60 * s,
    rate: step(65, 108),
    deadline: 1200,
    server: { latency: 120, sigma: 0.4, workers: 12 },
  },
  'A FIFO queue for 5 workers gets 4 times its 100 a second from 6 processes, with a 350 ms deadline':
    {
      calmMs: 10 * s,
      scoredMs: 17 * s,
      rate: step(55, 400),
      deadline: 350,
      processes: 6,
      server: { latency: 50, sigma: 0.3, workers: 5 },
    },
  'A LIFO queue for 20 workers gets 1.7 times its 80 a second; calls take 250 ms of 600': {
    calmMs: 12 * s,
    scoredMs: 45 * s,
    rate: step(45, 136),
    deadline: 600,
    server: { latency: 250, sigma: 0.3, workers: 20, isLifo: true },
  },
  '3 workers with a queue of 6 get 1.3 times their 5 a second, with an 8 s deadline': {
    calmMs: 60 * s,
    scoredMs: 400 * s,
    rate: step(2.5, 6.5),
    deadline: 8 * s,
    server: { latency: 600, sigma: 0.7, workers: 3, queue: 6 },
  },

  // Slow with no queue
  'A route change takes latency from 12 to 165 ms of 250, at 340 calls a second': {
    calmMs: 5 * s,
    scoredMs: 18 * s,
    rate: 340,
    deadline: 250,
    server: { latency: 12, sigma: 0.2 },
    trouble: always({ latency: 165 }),
  },
  'Latency swings between 150 ms and 2.1 s every 14 s, with no queue and a 3 s deadline': {
    calmMs: 20 * s,
    scoredMs: 126 * s,
    rate: 45,
    deadline: 3 * s,
    server: { latency: 150, sigma: 0.3 },
    trouble: ({ t }) => ({ latency: 1125 - 975 * Math.cos((2 * Math.PI * t) / (14 * s)) }),
  },
  'Latency ramps from 1 to 13 s of 20 as the rate ramps from 2 to 14 a second, with no queue': {
    calmMs: 100 * s,
    scoredMs: 620 * s,
    rate: (t) => glide(t, 300 * s, 2, 14),
    deadline: 20 * s,
    server: { latency: 1 * s, sigma: 0.45 },
    trouble: ({ t }) => ({ latency: glide(t, 300 * s, 1 * s, 13 * s) }),
  },
  'A brown-out of 25 s: 60 ms become 480 ms of 700 with sigma 1.2, and 10% fail': {
    calmMs: 10 * s,
    scoredMs: 40 * s,
    rate: 130,
    deadline: 700,
    processes: 3,
    server: { latency: 60, sigma: 0.4 },
    trouble: during(25 * s, { latency: 480, sigma: 1.2, fails: 0.1 }),
  },

  // Operations
  'GC pauses of 650 ms every 4 s, at 220 calls a second, with a 500 ms deadline': {
    calmMs: 5 * s,
    scoredMs: 28 * s,
    rate: 220,
    deadline: 500,
    server: { latency: 14, sigma: 0.5, workers: 64 },
    trouble: pauses(4 * s, 650),
  },
  'A failover: 7 s of silence, 4 s of 503, then 20 s of a cold buffer pool; 30% are writes': {
    calmMs: 15 * s,
    scoredMs: 100 * s,
    rate: 55,
    deadline: 3 * s,
    options: (input) => (input < 0.3 ? { idempotent: false } : undefined),
    server: { latency: 40, sigma: 0.6, workers: 25 },
    trouble: all(
      during(7 * s, { hangs: 1 }),
      between(7 * s, 11 * s, { refuses: 1 }),
      ({ t }) => t >= 11 * s && { latency: glide(t - 11 * s, 20 * s, 420, 40) },
    ),
  },
  'Autoscaling adds 30 workers to 10, 22 s after the rate goes from 30 to 110 a second': {
    calmMs: 15 * s,
    scoredMs: 62 * s,
    rate: step(30, 110),
    deadline: 2 * s,
    processes: 3,
    server: { latency: 200, sigma: 0.4, workers: 10, dropsAbandoned: true },
    trouble: ({ t }) => t >= 22 * s && { workers: 40 },
  },
  'A cache flush: hits of 4 ms fall from 95% to none and return over 15 s; misses take 180 ms on 30 workers':
    {
      calmMs: 6 * s,
      scoredMs: 30 * s,
      rate: 210,
      deadline: 900,
      server: ({ input }) => ({ latency: input < 0.05 ? 180 : 4, sigma: 0.4, workers: 30 }),
      trouble: ({ t, input }) => input < glide(t, 15 * s, 1, 0.05) && { latency: 180 },
    },
  'A cron job adds 300 calls in 1 s every 30 s to 6 a second; 10 workers of 130 ms, with a 5 s deadline':
    {
      calmMs: 30 * s,
      scoredMs: 300 * s,
      rate: (t) => (t >= 0 && t % (30 * s) < 1 * s ? 306 : 6),
      deadline: 5 * s,
      server: { latency: 130, sigma: 0.4, workers: 10 },
    },
  'A link drops everything for 1.5 s in every 3.5 s; attempts time out at 400 ms of 2.5 s': {
    calmMs: 10 * s,
    scoredMs: 84 * s,
    rate: 60,
    deadline: 2500,
    options: () => ({ attemptTimeout: 400 }),
    server: { latency: 70, sigma: 0.4 },
    trouble: every(3500, 1500, { hangs: 1 }),
  },
  '5 processes share a quota of 60 a second; 40 calls a second become 95 for 6 s in every 20; 4 attempts':
    {
      calmMs: 10 * s,
      scoredMs: 120 * s,
      rate: (t) => (t >= 0 && t % (20 * s) < 6 * s ? 95 : 40),
      deadline: 4 * s,
      processes: 5,
      options: () => ({ maxAttempts: 4 }),
      server: { latency: 160, sigma: 0.4, quota: 60, burst: 30 },
    },
  'A 10 s freeze, then twice the 40 calls a second with 25% failing, then latency of 55% of 2 s': {
    calmMs: 15 * s,
    scoredMs: 100 * s,
    rate: (t) => (within(t, 10 * s, 50 * s) ? 80 : 40),
    deadline: 2 * s,
    server: { latency: 100, sigma: 0.35, workers: 120 },
    trouble: all(
      frozen(10 * s),
      between(10 * s, 35 * s, { fails: 0.25 }),
      between(30 * s, 75 * s, { latency: 1100 }),
    ),
  },

  // Pools, and few callers
  'A rolling deploy of 3 targets: each refuses for 5 s, then is 5 times slower for 7 s': {
    calmMs: 10 * s,
    scoredMs: 45 * s,
    rate: 130,
    deadline: 1 * s,
    targets: THREE,
    server: { latency: 55, sigma: 0.4, workers: 9 },
    trouble: ({ t, target }) => {
      const since = t - THREE.indexOf(target) * 12 * s;
      return within(since, 0, 5 * s)
        ? { refuses: 1 }
        : within(since, 5 * s, 12 * s) && { latency: 275 };
    },
  },
  '2 of 3 targets hang for 30 s; attempts time out at 500 ms of 1.8 s': {
    calmMs: 10 * s,
    scoredMs: 60 * s,
    rate: 90,
    deadline: 1800,
    targets: THREE,
    options: () => ({ attemptTimeout: 500 }),
    server: { latency: 120, sigma: 0.5, workers: 20 },
    trouble: ({ t, target }) => t < 30 * s && target !== 'c' && { hangs: 1 },
  },
  'One payment a second; the gateway hangs for 25 s in every 100 s, with a 10 s deadline': {
    calmMs: 60 * s,
    scoredMs: 900 * s,
    rate: 1,
    deadline: 10 * s,
    options: writes,
    server: { latency: 1300, sigma: 0.5 },
    trouble: every(100 * s, 25 * s, { hangs: 1 }),
  },
  'Fan-outs of 60 calls, one every 3 s from a cold start; 20 workers take 200 ms exactly, with a 1 s deadline':
    {
      calmMs: 0,
      scoredMs: 240 * s,
      rate: 20,
      batch: 60,
      deadline: 1 * s,
      isCoarse: true,
      server: { latency: 200, sigma: 0, workers: 20, dropsAbandoned: true },
    },
};
