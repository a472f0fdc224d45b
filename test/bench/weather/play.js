import { exponential, seeded } from './random.js';
import { createServer } from './server.js';

/**
 * What a weather leaves unsaid. A function gets `t`, the milliseconds since the calm ended,
 * `input`, a number from 0 to 1 that all attempts of one call share, and their count, `attempts`.
 */
const USUAL = {
  calmMs: 10_000,
  scoredMs: 30_000,
  /** Calls a second, or a function of `t`. */
  rate: 200,
  /** Calls that arrive together. */
  batch: 1,
  /** Calls that all start as the calm ends, as in a `Promise.all`. */
  backlog: 0,
  /** `{ workers, jobs, thinkMs }`: callers that each make a call after the last, until the jobs or the time run out. */
  loop: undefined,
  /** Milliseconds, or a function of `input`. */
  deadline: 1000,
  /** Further options of a call, and whether it counts, by its `input`. */
  options: () => undefined,
  isScored: () => true,
  /** The clock ticks in whole milliseconds, as a test's fake one does. */
  isCoarse: false,
  /** Callers that share the dependency, and know nothing of each other. */
  processes: 1,
  targets: undefined,
  /** The server's conditions at all times, and a function of `{ t, input, target }` for those after the calm. */
  server: {},
  trouble: () => ({}),
};

export const complete = (weather) => ({ ...USUAL, ...weather });

const valueAt = (setting, at) => (typeof setting === 'function' ? setting(at) : setting);

/** The weather's servers, as a function from `{ input, target }` to a status. Its calm starts now. */
export function createDependency(weather, { seed = 1, later } = {}) {
  const { calmMs, server, trouble, targets = [undefined] } = complete(weather);
  const startsAt = performance.now() + calmMs;
  const conditions = (request) => {
    const t = performance.now() - startsAt;
    return { ...valueAt(server, request), ...(t >= 0 && trouble({ t, ...request })) };
  };
  const random = seeded(seed + 1000);
  const servers = new Map(targets.map((one) => [one, createServer(conditions, random, later)]));
  return (request, attempt) => servers.get(request.target)(request, attempt);
}

/** Poisson arrivals, as `[t, input]`. A rate may change at any multiple of 100 ms. */
function* arrivals({ calmMs, scoredMs, rate, batch, backlog }, random) {
  for (let from = -calmMs; from < scoredMs; from += 100) {
    if (from === 0) for (let i = 0; i < backlog; i++) yield [0, random()];
    const gap = () => exponential(random, (1000 * batch) / valueAt(rate, from));
    for (let t = from + gap(); t < from + 100; t += gap())
      for (let i = 0; i < batch; i++) yield [t, random()];
  }
}

/**
 * Sends a weather's calls, in real or virtual time, and scores those that come after the calm.
 * Each of the `callers` is a process: `(operation, deadline, options) => promise`.
 */
export async function play(weather, callers, { seed = 1, later = setTimeout, dependency } = {}) {
  const settings = complete(weather);
  const send = dependency ?? createDependency(weather, { seed, later });
  const startsAt = performance.now() + settings.calmMs;
  const random = seeded(seed + 2000);

  async function call(t, input) {
    const deadline = valueAt(settings.deadline, input);
    const calledAt = performance.now();
    let attempts = 0;
    const operation = async (attempt) => {
      attempts++;
      const status = await send({ input, calledAt, attempts, target: attempt.target }, attempt);
      if (status === 204) return null;
      if (status !== 200) throw Object.assign(new Error(`Status ${status}`), { status });
      return true;
    };
    const caller = callers[Math.floor(random() * callers.length)];
    const isOk = await caller(operation, deadline, settings.options(input)).catch(() => false);
    const waitMs = performance.now() - calledAt;
    return { t, input, attempts, waitMs, isAnswered: isOk === true && waitMs <= deadline };
  }

  const calls = [];
  const { workers = 0, thinkMs = 0, jobs = Infinity } = settings.loop ?? {};
  let taken = 0;
  async function work() {
    for (let t; (t = performance.now() - startsAt) < settings.scoredMs && taken < jobs;) {
      if (t >= 0) taken++;
      const made = call(t, random());
      calls.push(made);
      // Even a refusal takes time, or a loop that meets a breaker would never end.
      if ((await made).waitMs === 0) await new Promise((resolve) => later(resolve, 1));
      if (thinkMs) await new Promise((resolve) => later(resolve, exponential(random, thinkMs)));
    }
  }

  const loops = Array.from({ length: workers }, work);
  for (const [t, input] of arrivals(settings, random)) {
    const dueMs = startsAt + t - performance.now();
    if (dueMs > 1e-6) await new Promise((resolve) => later(resolve, dueMs));
    calls.push(call(t, input));
  }
  await Promise.all(loops);
  const all = await Promise.all(calls);
  return score(all.filter(({ t, input }) => t >= 0 && settings.isScored(input)));
}

function score(calls) {
  const mean = (key) => calls.reduce((sum, call) => sum + call[key], 0) / calls.length;
  const waits = Float64Array.from(calls, ({ waitMs }) => waitMs).sort();
  return {
    answered: mean('isAnswered'),
    attempts: mean('attempts'),
    meanMs: mean('waitMs'),
    p99Ms: waits[Math.floor(waits.length * 0.99)],
    calls,
  };
}
