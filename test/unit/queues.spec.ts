import { beforeEach, describe, expect, it, jest } from '@jest/globals';
import { RetryWithinControl } from 'nestjs-retry-within';
import { Call } from '../../lib/core/call.js';
import { StateTable } from '../../lib/protection/state-table.js';
import { boot } from '../support/app.js';
import { after, down, hang, httpError, sleep, times, track } from '../support/operations.js';
import { answers, fails, pass, script } from '../support/traffic.js';

let retry, control, logs;
beforeEach(async () => {
  const booted = await boot({ name: 'api', deadline: 1000, alert: false });
  [retry, control, logs] = [booted.retry, booted.module.get(RetryWithinControl), booted.logs];
  jest.useFakeTimers();
});

const send = (count, operation, options) =>
  times(count, () => track(retry.execute(operation, options)));
const status = () => control.status().find(({ name }) => name === 'api');
const LIMITS = [
  ['maxConcurrent', { maxConcurrent: 1 }],
  ['rateLimit', { rateLimit: { limit: 1, per: '1m' } }],
] as const;

describe.each(LIMITS)('calls behind %s', (option, options) => {
  it('are each looked at only a few times as they expire', async () => {
    await after(60_000, retry.execute(answers(500), options));
    const looks = jest.spyOn(Call.prototype, 'remainingMs', 'get');
    const calls = send(300, hang, options);
    await pass(1000);
    expect(calls.every(({ error }) => error)).toBe(true);
    expect(looks.mock.calls.length).toBeLessThan(300 * 10);
  });

  it('name it in their give-up, the status and the log', async () => {
    send(1, hang, options);
    const [held] = send(1, hang, { ...options, deadline: 100 });
    expect(status().reason).toContain(`Calls are held back by ${option}`);
    await pass(100);
    expect(held.error).toMatchObject({ reason: 'deadline', attempts: 0 });
    expect(held.error.message).toContain(`held back by ${option}`);
    expect([status().reason, logs]).toEqual([
      null,
      expect.arrayContaining([expect.stringContaining(`api: Calls are held back by ${option}`)]),
    ]);
  });

  it('name it even if their turn comes as their time ends', async () => {
    const briefly = option === 'rateLimit' ? { rateLimit: { limit: 1, per: 1000 } } : options;
    const [, ...held] = send(5, hang, briefly);
    await pass(1000);
    for (const { error } of held) expect(error.message).toContain(`held back by ${option}`);
  });

  it('are not held once false lifts it', () => {
    const operation = script(hang);
    send(3, operation, { ...options, [option]: false });
    expect(operation.starts).toHaveLength(3);
  });
});

it('lets a call that can still finish go ahead of one that cannot', async () => {
  const order = [];
  send(1, answers(600), { maxConcurrent: 1 });
  for (const [label, ms] of [
    ['late', 0],
    ['a', 500],
    ['b', 10],
  ] as const) {
    await pass(ms);
    send(1, () => order.push(label), { maxConcurrent: 1 });
  }
  await pass(100);
  expect(order).toEqual(['a', 'b', 'late']);
});

it('lets an override reach the calls that wait, and ends it', async () => {
  const operation = script(hang);
  send(4, operation, { maxConcurrent: 1 });
  control.override('api', { maxConcurrent: 3 }, 100);
  send(1, operation, { maxConcurrent: 1 });
  await pass(200);
  send(1, operation, { maxConcurrent: 1 });
  expect([operation.starts.length, status().limit]).toEqual([3, 1]);
});

it("gives up at once the calls that cannot outlast a server's Retry-After", async () => {
  const options = { rateLimit: { limit: 1, per: 100 }, maxAttempts: 1 };
  const error = httpError(429, { headers: { 'retry-after': '5' } });
  const [, waiting] = send(2, fails(10, error), options);
  await pass(10);
  const [later] = send(1, hang, options);
  await pass(0);
  for (const call of [waiting, later]) {
    expect(call.error).toMatchObject({ reason: 'deadline', attempts: 0, retryAfterMs: 5000 });
    expect(call.error.message).toContain("the server's Retry-After");
  }
});

describe('a call that waits for a slot, while the slots wait for a turn', () => {
  const options = { rateLimit: { limit: 1, per: 2000 }, maxConcurrent: 2 };

  it('names rateLimit in its give-up', async () => {
    send(3, answers(1), { ...options, deadline: '1m' });
    const [held] = send(1, hang, options);
    await pass(1000);
    expect(held.error.message).toContain('held back by rateLimit');
  });

  it("gives up at once if it cannot outlast the server's Retry-After", async () => {
    const error = httpError(429, { headers: { 'retry-after': '5' } });
    send(3, fails(10, error), { ...options, deadline: '1m' });
    await pass(10);
    const [held] = send(1, hang, options);
    await pass(0);
    expect(held.error).toMatchObject({ attempts: 0, retryAfterMs: 5000 });
    expect(held.error.message).toContain("the server's Retry-After");
  });
});

describe('a nested call of the same name', () => {
  it('spends one turn of rateLimit, and its siblings one each', async () => {
    const run = (operation) => retry.execute(operation, { rateLimit: { limit: 2, per: 100 } });
    const [single, triple] = [script(answers(1)), script(answers(1))];
    await after(500, Promise.all(times(4, () => run(() => run(single)))));
    await after(
      500,
      run(() => Promise.all(times(3, () => run(triple)))),
    );
    expect([single.starts, triple.starts]).toEqual([
      [0, 0, 100, 100],
      [500, 500, 600],
    ]);
  });

  it('stays within maxConcurrent when both are hedged', async () => {
    let [running, peak] = [0, 0];
    const work = ({ signal }) => {
      peak = Math.max(peak, ++running);
      signal.addEventListener('abort', () => running--);
      return sleep(150).then(() => (signal.aborted || running--, 'ok'));
    };
    const run = (operation) => retry.execute(operation, { maxConcurrent: 3, hedge: 20 });
    const calls = times(8, (i) => track(sleep(i * 70).then(() => run(() => run(work)))));
    await pass(2000);
    expect([peak, calls.filter(({ value }) => value).length]).toEqual([3, 8]);
  });
});

describe('the status', () => {
  it('counts the hedges of the last minute', async () => {
    send(3, hang, { hedge: 100 });
    await pass(59_000);
    expect(status().hedges).toBe(3);
    await pass(2000);
    expect(status().hedges).toBe(0);
  });

  it('gives an opening by hand and a breaker as reasons', async () => {
    await after(0, retry.execute(down, { breaker: { threshold: 1 }, maxAttempts: 1 }));
    expect(status().reason).toContain('refused by the breaker');
    control.open('api', 100);
    expect(status().reason).toContain('by hand');
  });

  it('logs a reason that flaps in many partitions once in ten seconds at most', async () => {
    for (let i = 0; i < 100; i++) {
      send(2, answers(50), { maxConcurrent: 1, partition: i % 7 });
      await pass(250);
    }
    const lines = logs.filter((line) => line.includes('api: Calls are'));
    expect(lines.length).toBeGreaterThanOrEqual(2);
    expect(lines.length).toBeLessThanOrEqual(3);
  });
});

it('drops an idle state from a full table, and grows rather than drop a live one', () => {
  const sizeAfterNew = (...areLive) => {
    const table = new StateTable(areLive.length);
    areLive.forEach((isLive, i) => table.use(`${i}`, () => ({ isLive })));
    table.use('new', () => ({ isLive: false }));
    return [...table.values()].length;
  };
  expect([sizeAfterNew(true, false), sizeAfterNew(true, true)]).toEqual([2, 3]);
});
