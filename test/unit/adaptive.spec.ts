import { beforeEach, describe, expect, it, jest } from '@jest/globals';
import { RetryWithinControl, TargetPool } from 'nestjs-retry-within';
import { boot } from '../support/app.js';
import { after, down, hang, httpError, sleep, times, track } from '../support/operations.js';
import { answers, fails, flaky, pass, script, traffic, workers } from '../support/traffic.js';

let app, retry, logs;
beforeEach(async () => {
  ({ app, retry, logs } = await boot({
    name: 'api',
    deadline: 1000,
    adaptive: true,
    alert: false,
  }));
  jest.useFakeTimers();
  jest.spyOn(Math, 'random').mockReturnValue(0.5);
});

const call = (operation, options = {}) => retry.execute(operation, { hedge: true, ...options });
const total = (counts) => counts.reduce((a, b) => a + b);
const unhedged = (operation, options = {}) => call(operation, { hedge: false, ...options });
const send = (count, operation, options = {}) =>
  times(count, () => track(call(operation, options)));
const repeat = (count, value) => times(count, () => value);

/** For each latency in turn, `count` calls start together and are answered after it. */
async function teach(latencies, count = 16, options = {}) {
  for (const ms of latencies) {
    send(count, answers(ms), { hedge: false, ...options });
    await pass(ms);
  }
}

/** When the attempts of a call that hangs start. */
async function startsOfHang(options = {}) {
  const operation = script(hang);
  await after(1000, call(operation, options));
  return operation.starts;
}

/** How many of 600 calls start at once. */
function room(options = {}) {
  const operation = script(hang);
  send(600, operation, { hedge: false, ...options });
  return operation.starts.length;
}

describe('hedging', () => {
  it.each([
    [1, 10],
    [20, 30],
    [400, 500],
    [450, 500],
  ])('after answers of %i ms, starts at %i ms', async (latency, at) => {
    await teach([latency]);
    expect((await startsOfHang())[1]).toBe(at);
  });

  it('goes by the slowest twentieth of the latest answers', async () => {
    await teach([200]);
    await teach([20], 122);
    await teach([40], 22);
    expect((await startsOfHang())[1]).toBe(60);
  });

  it.each([[true], [false]])('starts two at most, with adaptive: %s', async (adaptive) => {
    await teach([100], 16, { adaptive, hedge: true });
    expect(await startsOfHang({ adaptive })).toEqual([0, 150, 300]);
  });

  it('starts none for a dependency that takes most of the deadline', async () => {
    await teach([600]);
    expect(await startsOfHang()).toEqual([0]);
  });

  it('waits for half the deadline while it knows no latency', async () => {
    expect(await startsOfHang()).toEqual([0, 500]);
  });

  it('learns the latency while the first call hangs', async () => {
    const operation = script(hang, answers(1));
    send(1, operation);
    await teach([20], 1);
    await pass(200);
    expect(operation.starts).toEqual([0, 100]);
  });

  it('sends only a scout when all are slow, since they may share a queue', async () => {
    await teach([20]);
    const operation = script(hang);
    send(8, operation);
    await pass(100);
    expect(operation.starts.slice(8)).toEqual([30, 60, 90]);
  });

  it('backs off while hedges lose, and comes back', async () => {
    const dear = script(answers(900));
    await teach([10], 128);
    for (let i = 0; i < 20; i++) {
      send(1, dear);
      await teach(repeat(50, 10), 1, { hedge: true });
    }
    expect(dear.starts.length - 20).toBeLessThanOrEqual(10);
    await teach(repeat(40, 10), 100, { hedge: true });
    expect((await startsOfHang()).length).toBeGreaterThan(1);
  });

  it.each([
    [{}, 1],
    [{ hedge: false }, 0],
    [{ hedge: true }, 0],
    [{ idempotent: false }, 0],
    [{ maxAttempts: 1 }, 0],
    [{ adaptive: false, breaker: true }, 0],
  ])('after hangs with %j, is suggested %i times', async (options, count) => {
    for (let i = 0; i < 3; i++) await after(1000, retry.execute(hang, options));
    expect(logs.filter((line) => /^warn.*"api".*hedge: true/.test(line))).toHaveLength(count);
  });

  it('keeps hedging while hedges win', async () => {
    await teach([20]);
    for (let i = 0; i < 20; i++)
      expect(await after(80, call(script(hang, hang, answers(20))))).toMatchObject({ at: 80 });
  });

  it.each([
    [httpError(503), 3],
    [httpError(429, { headers: { 'retry-after': '1' } }), 2],
  ])('after a hedge has met "%s", has made %i attempts', async (error, count) => {
    await teach([20]);
    const operation = script(hang, fails(1, error), answers(1));
    await after(1000, call(operation));
    expect(operation.starts).toHaveLength(count);
  });

  it.each([
    [{ hedge: false }, [0]],
    [{ idempotent: false }, [0]],
    [{ hedge: 200 }, [0, 200]],
    [{ maxAttempts: 2 }, [0, 30]],
    [{ maxConcurrent: 2 }, [0, 30]],
    [{ partition: 'new', maxAttempts: 2 }, [0, 500]],
  ])('obeys %j', async (options, starts) => {
    await teach([20]);
    expect(await startsOfHang(options)).toEqual(starts);
  });
});

describe('the cap on attempts in flight', () => {
  /** Calls for a server that can answer 20 a second. */
  const overload = (rates, via = unhedged) =>
    traffic(
      rates,
      via,
      workers(1, () => 50),
    );

  it('keeps an overloaded server answering, and steps aside afterwards', async () => {
    const { answered } = await overload([10, 10, ...repeat(10, 50), 10, 10, 10]);
    expect(total(answered.slice(7, 12))).toBeGreaterThanOrEqual(90);
    expect([answered.at(-1), room()]).toEqual([10, 600]);
  });

  it('goes by attemptTimeout where that is shorter than the deadline', async () => {
    const timed = (operation) => unhedged(operation, { deadline: 5000, attemptTimeout: 1000 });
    const { answered } = await overload([10, 10, ...repeat(10, 40)], timed);
    expect(total(answered.slice(2))).toBeGreaterThanOrEqual(180);
  });

  it('does not make a nested call wait for its own outer call', async () => {
    const nested = (operation) => unhedged(() => unhedged(operation));
    const { answered } = await overload([10, 10, ...repeat(10, 50)], nested);
    expect(total(answered.slice(7))).toBeGreaterThanOrEqual(60);
  });

  it.each([[2], [4], [8]])(
    'sees the end of a hang under a loop of %i calls at a time',
    async (count) => {
      const answered = [];
      const loop = async (rounds, operation) => {
        for (let i = 0; i < rounds; i++) {
          const calls = times(count, () => unhedged(operation, { fallback: false }));
          answered.push((await Promise.all(calls)).every(Boolean));
        }
      };
      const play = async () => {
        await loop(40, answers(30));
        await loop(10, answers(600));
        await loop(20, hang);
        expect(app.get(RetryWithinControl).status()[0].limit).not.toBeNull();
        await loop(10, answers(600));
      };
      const { error } = await after(60_000, play());
      expect([error, answered.slice(-5)]).toEqual([undefined, repeat(5, true)]);
    },
  );

  it.each([[600], [950]])(
    'lets a dependency be that slows to %i ms without a queue',
    async (ms) => {
      const seen = await traffic(repeat(7, 30), call, (t) => sleep(t < 1000 ? 20 : ms));
      expect(seen.answered).toEqual(repeat(7, 30));
    },
  );
});

describe('retries', () => {
  it('of a lone caller go as they do without it', async () => {
    const [learned, plain] = [script(down), script(down)];
    await after(1000, Promise.all([call(learned), call(plain, { adaptive: false })]));
    expect(learned.starts).toEqual(plain.starts);
  });

  it('wait through an outage, and all go on when it ends', async () => {
    const patient = (operation) => call(operation, { deadline: 3000 });
    const server = (t) => (t >= 1000 && t < 3000 ? sleep(2).then(down) : sleep(20));
    const { answered, attempts } = await traffic([40, 100, 100, 40], patient, server);
    expect(answered).toEqual([40, 100, 100, 40]);
    expect(attempts[1] + attempts[2]).toBeLessThanOrEqual(500);
  });

  it('all go while failures are random', async () => {
    const { answered } = await traffic(repeat(5, 80), call, flaky(6));
    expect(total(answered)).toBeGreaterThanOrEqual(392);
  });

  it.each([[1], [2]])('of a batch whose calls each fail %i times all succeed', async (count) => {
    const calls = times(500, () => track(call(script(...repeat(count, fails(2)), answers(5)))));
    await pass(1000);
    expect(calls.filter(({ value }) => value)).toHaveLength(500);
  });
});

describe('while nothing answers', () => {
  /** Makes 100 calls a second for three seconds, and tells how the last hundred ended. */
  async function reasons(operation, options = {}) {
    const calls = times(300, (i) => track(sleep(i * 10).then(() => unhedged(operation, options))));
    await pass(4000);
    return calls.slice(200).map(({ error }) => error);
  }
  const refused = (errors) => errors.filter(({ reason }) => reason === 'breaker-open');

  it('holds calls back even after a batch of which half hung', async () => {
    send(50, answers(20), { hedge: false });
    send(50, hang, { hedge: false });
    await pass(1001);
    await after(20, unhedged(answers(20)));
    const { attempts } = await traffic(repeat(6, 100), unhedged);
    expect(total(attempts.slice(3))).toBeLessThan(100);
  });

  it.each([[{ rateLimit: { limit: 50, per: 1000 } }], [{ maxConcurrent: 75 }]])(
    'leaves %j to the quick calls, while it holds slow ones',
    async (limits) => {
      const patient = { ...limits, deadline: 3000, attemptTimeout: 2000 };
      const [, { answered }] = await Promise.all([
        times(300, (i) => track(sleep(i * 40).then(() => unhedged(hang, patient)))),
        traffic(repeat(12, 5), (one) => unhedged(one, { ...limits, deadline: 200 }), answers(10)),
      ]);
      expect(answered.slice(6)).toEqual(repeat(6, 5));
    },
  );

  it('holds calls back, then fails fast, and recovers with a probe', async () => {
    const { answered, attempts } = await traffic(repeat(8, 50), unhedged, (t) =>
      t >= 1000 && t < 6000 ? hang() : sleep(20),
    );
    expect(total(attempts.slice(3, 6))).toBeLessThanOrEqual(60);
    expect(total(answered.slice(6))).toBeGreaterThanOrEqual(98);
  });

  it.each([
    [10, false],
    [60, true],
  ])('%i s after the recovery from a hang, fails fast again: %s', async (seconds, doesRefuse) => {
    await traffic(repeat(5, 50), unhedged, (t) => (t < 4000 ? hang() : sleep(20)));
    await traffic(repeat(seconds, 20), unhedged, answers(20));
    expect(refused(await reasons(hang)).length > 0).toBe(doesRefuse);
  });

  it('refuses most calls, and says why and when to come back', async () => {
    const errors = refused(await reasons(hang));
    expect(errors.length).toBeGreaterThanOrEqual(70);
    expect(errors[0].retryAfterMs).toBe(1000);
    expect(errors[0].message).toContain('the dependency has stopped answering');
  });

  it.each([
    ['a 404', fails(1, httpError(404)), {}],
    ['quick failures, which retries may outlast', down, {}],
    ['hangs that attemptTimeout may outlast', hang, { attemptTimeout: 100 }],
  ])('refuses none after %s', async (_, operation, options) => {
    expect(refused(await reasons(operation, options))).toEqual([]);
  });

  it('lets a call try that has far more time than those that hung', async () => {
    await reasons(hang);
    expect(room({ deadline: '1m' })).toBe(600);
  });

  it('forgets an outage that nobody has looked at for two deadlines', async () => {
    await reasons(hang);
    await pass(2000);
    expect(room()).toBe(600);
  });

  it('draws no conclusion from a few attempts', async () => {
    send(4, hang, { hedge: false });
    await pass(1100);
    expect(room()).toBe(600);
  });

  it('gives up held calls at shutdown', async () => {
    send(100, hang, { hedge: false });
    await pass(1000);
    const last = send(10, hang).at(-1);
    const closing = app.close();
    await pass(5);
    await closing;
    expect(last.error.reason).toBe('shutdown');
  });
});

describe('targets', () => {
  /** How many attempts `a`, `b` and `c` get, in each second. */
  async function shares(seconds, serve, options = {}, poolOptions = {}) {
    const targets = new TargetPool(['a', 'b', 'c'], poolOptions);
    const counts = times(seconds, () => ({ a: 0, b: 0, c: 0 }));
    const counted = (t, { target }) => {
      counts[Math.min(seconds - 1, Math.floor(t / 1000))][target]++;
      return serve(target, t);
    };
    await traffic(
      repeat(seconds, 30),
      (operation) => call(operation, { targets, ...options }),
      counted,
    );
    return counts.map((second) => Object.values(second).join(' '));
  }

  it('that are about as quick share the load', async () => {
    expect(await shares(1, (target) => sleep(target === 'a' ? 20 : 10), { hedge: false })).toEqual([
      '10 10 10',
    ]);
  });

  it('that are slow are passed over, and tried again after 5 s', async () => {
    const serve = (target, t) => sleep(target === 'a' && t < 3000 ? 200 : 20);
    expect(await shares(7, serve, { hedge: false })).toEqual([
      '2 14 14',
      '0 15 15',
      '0 15 15',
      '0 15 15',
      '0 15 15',
      '7 12 11',
      '10 10 10',
    ]);
  });

  it('that hang are passed over', async () => {
    expect(await shares(3, (target) => (target === 'a' ? hang() : sleep(20)))).toEqual([
      '2 15 15',
      '0 15 15',
      '0 15 15',
    ]);
  });

  it('that slow down lose their share', async () => {
    const serve = (target, t) => sleep(target === 'a' && t > 500 ? 90 : 20);
    expect(await shares(2, serve, { hedge: false })).toEqual(['8 11 11', '0 15 15']);
  });

  it("follow the pool's own rule, if it has one", async () => {
    const serve = (target) => sleep(target === 'a' ? 200 : 20);
    expect(await shares(1, serve, { hedge: false }, { rule: 'round-robin' })).toEqual(['10 10 10']);
  });
});
