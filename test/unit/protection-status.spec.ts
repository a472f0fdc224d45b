import { beforeEach, describe, expect, it, jest } from '@jest/globals';
import { RetryWithinControl, TargetPool } from 'nestjs-retry-within';
import { boot } from '../support/app.js';
import { after, down, hang, httpError, times, track } from '../support/operations.js';
import { answers, fails, pass, script, traffic, workers } from '../support/traffic.js';

let retry, control, changes;
beforeEach(async () => {
  const booted = await boot({ name: 'api', deadline: 1000, hedge: false, alert: false });
  [retry, control, changes] = [booted.retry, booted.module.get(RetryWithinControl), []];
  retry.events$.subscribe(({ type, state, partition }) => {
    if (type === 'breaker') changes.push(partition ? `${partition} ${state}` : state);
  });
  jest.useFakeTimers();
  jest.spyOn(Math, 'random').mockReturnValue(0.5);
});

const status = () => control.status().find(({ name }) => name === 'api');
const send = (count, operation, options) =>
  times(count, () => track(retry.execute(operation, options)));
const breaker = { threshold: 1, cooldown: 100 };
const adaptive = true;
const trip = (more = {}) => after(0, retry.execute(down, { breaker, maxAttempts: 1, ...more }));

/** Sixteen calls start together and are answered after `ms`. Tells the limit afterwards. */
async function round(ms, count = 16) {
  send(count, answers(ms), { adaptive });
  await pass(ms);
  return status().limit;
}

describe('the status of', () => {
  it.each([
    [{}, { limit: null, inFlight: 0, queued: 0, breaker: null }],
    [{ maxConcurrent: 2 }, { limit: 2, inFlight: 2, queued: 2, breaker: null }],
    [{ rateLimit: { limit: 1, per: '1m' } }, { limit: null, inFlight: 0, queued: 3 }],
    [{ adaptive }, { limit: null, inFlight: 4, queued: 0, breaker: 'closed' }],
    [
      { adaptive, maxConcurrent: 3 },
      { limit: 3, inFlight: 3, queued: 1, partitions: 0 },
    ],
  ])('four hanging calls with %j is %j', async (options, expected) => {
    await retry.execute(() => 1);
    send(4, hang, options);
    expect(status()).toMatchObject(expected);
  });

  it.each([
    [{ budget: true }, 15],
    [{ adaptive }, 20],
  ])('twenty retries with %j has %i queued', async (options, queued) => {
    send(20, script(...times(20, () => fails(1)), hang), { ...options, backoff: 5 });
    await pass(10);
    expect(status().queued).toBe(queued);
  });

  it('partitions adds up, and shows the lowest limit and the most open breaker', async () => {
    send(3, hang, { partition: 'a', maxConcurrent: 2 });
    send(5, hang, { partition: 'b', maxConcurrent: 3, breaker });
    await trip({ partition: 'c' });
    await trip({ name: 'other', partition: 'x' });
    await pass(100);
    expect(status()).toMatchObject({
      limit: 2,
      inFlight: 5,
      queued: 3,
      partitions: 3,
      breaker: 'half-open',
      openPartitions: ['c'],
    });
    await trip({ partition: 'd' });
    expect(status()).toMatchObject({ breaker: 'open', openPartitions: ['c', 'd'] });
  });

  it('many partitions and targets lists twenty', async () => {
    for (let i = 0; i < 25; i++)
      await trip({ partition: i, targets: new TargetPool([`a${i}`, `b${i}`]) });
    const { partitions, openPartitions, targets } = status();
    expect([partitions, openPartitions.length, targets.length]).toEqual([25, 20, 20]);
  });

  it('a pool outlasts a call without one', async () => {
    await trip({ targets: new TargetPool(['a', 'b']) });
    await trip();
    expect(status().targets).toEqual([
      { target: 'a', isResting: true },
      { target: 'b', isResting: false },
    ]);
  });

  it.each([
    [{ adaptive }, undefined, false],
    [{ adaptive }, 'round-robin', true],
    [{}, undefined, true],
  ])(
    'a target that met the deadline, with %j and the rule %s, is resting: %s',
    async (options, rule: any, isResting) => {
      await after(
        1000,
        retry.execute(hang, { ...options, targets: new TargetPool(['a'], { rule }) }),
      );
      expect(status().targets).toEqual([{ target: 'a', isResting }]);
    },
  );
});

/** Five times as many calls as a server with one worker can answer, until adaptive has found its limit. */
async function overload() {
  const server = workers(1, () => 10);
  for (let ms = 0; ms < 8000; ms += 2) {
    send(1, server, { adaptive });
    await pass(2);
  }
}

describe("adaptive's limit", () => {
  it('comes with an overload, says why, and goes when it is no longer needed', async () => {
    await overload();
    expect(status().reason).toBe(
      'Calls are held back by adaptive, since the dependency is overloaded.',
    );
    expect(status().limit).toBeLessThanOrEqual(100);
    await pass(3000);
    expect(status()).toMatchObject({ limit: null, reason: null, queued: 0 });
  });

  it('stays away after a hang that no slow answers came before', async () => {
    await round(100);
    await traffic([10, 10], (operation) => retry.execute(operation, { adaptive }));
    expect(status().limit).toBeNull();
  });

  it('stays away when a name has never answered', async () => {
    await traffic([10, 10], (operation) => retry.execute(operation, { adaptive }));
    expect(status().limit).toBeNull();
  });
});

describe('a change of state', () => {
  it('is announced for each step of a breaker', async () => {
    await trip({ partition: 'a' });
    await pass(100);
    await retry.execute(() => 1, { breaker, partition: 'a' });
    await retry.execute(() => 1, { breaker, partition: 'a' });
    expect(changes).toEqual(['a open', 'a half-open', 'a closed']);
  });

  it('is announced once each way by adaptive', async () => {
    await traffic([20, 20, 20, 20], (operation) => retry.execute(operation, { adaptive }));
    expect([changes, status().breaker]).toEqual([['open'], 'open']);
    await pass(3000);
    expect(status().breaker).toBe('half-open');
    await round(10);
    expect([changes, status().breaker]).toEqual([['open', 'closed'], 'closed']);
  });

  it('is announced once for an opening by hand that is renewed', async () => {
    control.open('api', 100);
    await pass(60);
    control.open('api', 100);
    await pass(60);
    expect([changes, status().forcedOpenMs]).toEqual([['open'], 40]);
    expect((await after(0, retry.execute(hang))).error.retryAfterMs).toBe(40);
    expect(await retry.execute(() => 1, { name: 'other' })).toBe(1);
    await pass(40);
    expect([changes, status().forcedOpenMs]).toEqual([['open', 'closed'], null]);
  });

  it("falls back to the breaker's own when an opening by hand ends", async () => {
    await trip();
    control.open('api', 150);
    await pass(150);
    expect(changes).toEqual(['open', 'open', 'half-open']);
  });
});

describe('reset', () => {
  it('announces nothing where nothing was open, and leaves no timer', async () => {
    await retry.execute(() => 1, { breaker, adaptive });
    control.reset('api');
    expect(changes).toEqual([]);
    control.open('api', 100);
    control.reset('api');
    expect([changes, jest.getTimerCount()]).toEqual([['open', 'closed'], 0]);
  });

  it("closes every partition's breaker, and does not count calls that were running", async () => {
    send(1, fails(10), { breaker, maxAttempts: 1 });
    await trip({ partition: 'a' });
    await trip({ name: 'other' });
    control.reset('api');
    await pass(10);
    expect(control.status().map((one) => one.breaker)).toEqual(['closed', 'open']);
  });

  it("lifts adaptive's limit, and lets its queue go", async () => {
    await overload();
    const { inFlight, queued } = status();
    expect(queued).toBeGreaterThan(100);
    control.reset('api');
    await pass(0);
    expect(status()).toMatchObject({ limit: null, inFlight: inFlight + queued, queued: 0 });
  });

  it("ends adaptive's outage", async () => {
    await traffic([20, 20, 20, 20], (operation) => retry.execute(operation, { adaptive }));
    control.reset('api');
    send(20, hang, { adaptive });
    expect(status()).toMatchObject({ breaker: 'closed', inFlight: 20 });
  });

  it.each([[{ budget: true }, 5]])('gives %j its %i saved retries back', async (options, saved) => {
    await after(1000, Promise.allSettled(times(20, () => retry.execute(fails(1), options))));
    control.reset('api');
    send(20, script(...times(20, () => fails(1)), hang), { ...options, backoff: 5 });
    await pass(10);
    expect(status().queued).toBe(20 - saved);
  });

  it("ends a server's request to wait", async () => {
    const options = { rateLimit: { limit: 9, per: 100 }, maxAttempts: 1, deadline: '2m' };
    await after(
      1,
      retry.execute(fails(1, httpError(429, { headers: { 'retry-after': '60' } })), options),
    );
    const [held] = send(1, () => 'ok', options);
    control.reset('api');
    await pass(0);
    expect(held.value).toBe('ok');
  });

  it('forgets which targets failed or were slow', async () => {
    const options = { adaptive, targets: new TargetPool(['a', 'b', 'c']), maxAttempts: 1 };
    const operation = script(answers(500), fails(1), answers(10));
    for (let i = 0; i < 3; i++) await after(500, retry.execute(operation, options));
    control.reset('api');
    for (let i = 0; i < 3; i++) await after(10, retry.execute(operation, options));
    expect(
      operation.attempts
        .slice(3)
        .map(({ target }) => target)
        .sort(),
    ).toEqual(['a', 'b', 'c']);
  });
});

describe('the reason', () => {
  it('is the limit that binds, and not the slots that wait behind it', async () => {
    send(5, answers(1), { maxConcurrent: 2, rateLimit: { limit: 1, per: '1m' } });
    await pass(10);
    expect(status().reason).toContain('rateLimit');
  });

  it('is no silence once the dependency replies "not yet"', async () => {
    await traffic([20, 20, 20, 20], (operation) => retry.execute(operation, { adaptive }));
    send(40, () => null, { adaptive, maxAttempts: 1 });
    await pass(300);
    expect(status()).toMatchObject({ breaker: 'closed', reason: null });
  });
});

describe('adaptive', () => {
  it('refuses nobody in a hang of under two deadlines', async () => {
    const server = (t) => (t >= 1000 && t < 2900 ? hang() : answers(20)());
    await traffic([100, 100, 100, 100], (one) => retry.execute(one, { adaptive }), server);
    expect(changes).toEqual([]);
  });

  it('lets its queue go in order at a reset', async () => {
    await overload();
    const order = [];
    for (const label of 'abc') send(1, () => order.push(label), { adaptive });
    control.reset('api');
    await pass(0);
    expect(order).toEqual(['a', 'b', 'c']);
  });

  it('counts a stream as in flight only until its first content', async () => {
    async function* tokens() {
      yield 'first';
      await hang();
    }
    const stream = retry.stream(tokens, { adaptive })[Symbol.asyncIterator]();
    expect([await stream.next(), status().inFlight]).toMatchObject([{ value: 'first' }, 0]);
  });
});
