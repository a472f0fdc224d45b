import { logNormal } from './random.js';

const REFUSAL_MS = 2;

/**
 * A model of one server. `conditions(request)` says how it behaves just now:
 *
 * - `latency`, `sigma`: the mean and the spread of its log-normal service time;
 * - `workers`, `queue`: it has one FIFO queue, answers 503 past its length, and finishes work whose
 *   caller has left;
 * - `isLifo`, `dropsAbandoned`: it serves the newest first, or skips queued work whose caller has left;
 * - `cores`, `thrash`: all requests share its CPU, and each one past `cores` costs this share more;
 * - `atOnce`: it answers 429 past this many at a time;
 * - `lagMs`: it answers 204, "not yet", until the call is this old;
 * - `frozenMs`: its workers do nothing for this much longer;
 * - `quota`, `burst`: it answers 429 past this many requests a second;
 * - `refuses`, `fails`, `hangs`: the shares that get 503 at once, get 500 after the work, or get nothing.
 *
 * The function that this returns takes a request, and resolves to a status.
 */
export function createServer(conditions, random, later = setTimeout) {
  const waiting = [];
  const share = sharedCpu(later);
  let [busy, tokens, filledAt] = [0, Infinity, 0];

  function isOverQuota({ quota, burst = 10 }) {
    if (!quota) return false;
    tokens = Math.min(burst, tokens + ((performance.now() - filledAt) * quota) / 1000);
    filledAt = performance.now();
    if (tokens < 1) return true;
    tokens--;
    return false;
  }

  function work({ request, reply }) {
    const now = conditions(request);
    const { latency = 20, sigma = 0.4, frozenMs = 0, fails = 0, lagMs = 0 } = now;
    const isEarly = performance.now() < request.calledAt + lagMs;
    const finish = () => {
      busy--;
      reply(random() < fails ? 500 : isEarly ? 204 : 200);
      while (now.dropsAbandoned && waiting[0]?.attempt.signal.aborted) waiting.shift();
      if (waiting.length > 0) work(now.isLifo ? waiting.pop() : waiting.shift());
    };
    busy++;
    const workMs = frozenMs + logNormal(random, latency, sigma);
    if (now.cores) share(finish, workMs, now);
    else later(finish, workMs);
  }

  return (request, attempt) =>
    new Promise((reply) => {
      const now = conditions(request);
      const { workers = Infinity, queue = Infinity, refuses = 0, hangs = 0 } = now;
      // Workers that have just been added take the queue first.
      while (busy < workers && waiting.length > 0) work(waiting.shift());
      if (random() < hangs) return;
      if (isOverQuota(now) || busy >= now.atOnce) later(() => reply(429), REFUSAL_MS);
      else if (random() < refuses || waiting.length >= queue) later(() => reply(503), REFUSAL_MS);
      else if (busy < workers) work({ request, reply });
      else waiting.push({ request, reply, attempt });
    });
}

/** Work that all runs at once, and the slower the more there is of it. */
function sharedCpu(later) {
  /** By the `progress` at which each is done, the last first. */
  const jobs = [];
  let [progress, speed, since, version] = [0, 1, 0, 0];

  function change(action, machine) {
    progress += (performance.now() - since) * speed;
    since = performance.now();
    action();
    if (jobs.length === 0) return;
    const { cores, thrash = 0 } = machine;
    const extra = Math.max(0, jobs.length - cores);
    speed = cores / (cores + extra) / Math.min(10, 1 + thrash * extra);
    const planned = ++version;
    const finish = () => planned === version && change(() => jobs.pop().finish(), machine);
    later(finish, Math.max(0, jobs.at(-1).doneAt - progress) / speed);
  }

  return (finish, workMs, machine) =>
    change(() => {
      const doneAt = progress + workMs;
      jobs.splice(jobs.findLastIndex((job) => job.doneAt > doneAt) + 1, 0, { doneAt, finish });
    }, machine);
}
