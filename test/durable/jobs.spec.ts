import { describe, expect, it, jest } from '@jest/globals';
import { Queue } from 'bullmq';
import { NonRetryableError, RetryExhaustedError, RetryWithinControl } from 'nestjs-retry-within';
import { DurableRetryModule, DurableRetryService } from 'nestjs-retry-within/bullmq';
import { concat, NEVER, of } from 'rxjs';
import { boot } from '../support/app.js';
import { afterTest } from '../support/cleanup.js';
import { bootDurable } from '../support/durable.js';
import { down, hang, httpError, sleep, times, until } from '../support/operations.js';
import { STORES } from '../support/stores.js';

const refuse = () => Promise.reject(new NonRetryableError('refused'));
const reaches = ({ jobs }, id, state) =>
  until(async () => (await jobs.get('refund', id))?.state === state);
const warnings = ({ logs }, text) =>
  logs.filter((line) => /^warn/.test(line) && line.includes(text));

/** A promise that the test settles. */
function gate() {
  let open;
  const passed = new Promise((resolve) => (open = resolve));
  return { passed, open };
}

describe.each(STORES)('on %s', (kind, useStore) => {
  const store = useStore();
  const start = (run?, options?, settings?) => bootDurable(store.url, run, options, settings);

  describe('a job', () => {
    it('gets its payload exactly, and shows each of its states', async () => {
      const payload = { zz: 'a\0b', a: ['\ud83d', "'; $1 ? \\", 1e21], 支付: null };
      const [seen, second] = [[], gate()];
      const run = (given, { attempt }) => (
        seen.push(JSON.stringify(given)),
        attempt === 1 ? Promise.reject(new Error('nul \0 half \ud83d')) : second.passed
      );
      const producer = await start();
      const { jobs } = producer;
      expect(await jobs.get('refund', 1)).toBeNull();
      await jobs.enqueue('refund', payload, { id: 1 });
      const { enqueuedAt, ...first } = await jobs.get('refund', 1);
      expect(first).toEqual({ state: 'waiting', attempts: 0 });
      expect(await jobs.counts('refund')).toEqual({ waiting: 1, running: 0, failed: 0 });

      await start(run);
      await until(() => seen.length === 2);
      expect(await jobs.get('refund', 1)).toMatchObject({
        state: 'running',
        attempts: 1,
        error: { message: expect.stringContaining('half') },
      });
      expect(await jobs.counts('refund')).toEqual({ waiting: 0, running: 1, failed: 0 });
      second.open('private');
      await reaches(producer, 1, 'succeeded');
      expect(await jobs.get('refund', 1)).toEqual({ state: 'succeeded', attempts: 2, enqueuedAt });
      expect(seen).toEqual(times(2, () => JSON.stringify(payload)));
    });

    it('keeps its id after a success, but neither its payload nor its result', async () => {
      const run = jest.fn(() => 'private result');
      const app = await start(run);
      await app.jobs.enqueue('refund', 'private payload', { id: 1 });
      await until(async () => !(await store.dump()).includes('private'));
      await app.jobs.enqueue('refund', 'again', { id: 1 });
      await app.jobs.enqueue('refund', 'last', { id: 2 });
      await reaches(app, 2, 'succeeded');
      expect(run.mock.calls.map(([payload]: any) => payload)).toEqual(['private payload', 'last']);
    });

    it('is pruned in time, although no other job finishes', async () => {
      const first = await start((isGood) => isGood || refuse());
      const ages = { a: 1.1, b: 0.9, c: 31, d: 29 };
      for (const id of Object.keys(ages)) {
        await first.jobs.enqueue('refund', id < 'c', { id });
        await reaches(first, id, id < 'c' ? 'succeeded' : 'failed');
      }
      await first.app.close();
      for (const [id, days] of Object.entries(ages)) await store.age('refund', id, days);
      const { jobs } = await start(hang);
      await until(async () => (await jobs.get('refund', 'c')) === null);
      const left = await Promise.all(Object.keys(ages).map((id) => jobs.get('refund', id)));
      expect(left.map((job) => job?.state)).toEqual([undefined, 'succeeded', undefined, 'failed']);
    });

    it('is apart from the jobs of another prefix', async () => {
      const other = await start(undefined, {}, { durable: { prefix: 'shop:prod' } });
      await other.jobs.enqueue('refund', 1, { id: 1 });
      expect(await (await start()).jobs.get('refund', 1)).toBeNull();
    });

    it('of a newer format is kept as failed, and replayAll passes over it', async () => {
      const { jobs } = await start();
      for (const id of times(25, String)) await jobs.enqueue('refund', 1, { id });
      for (const id of times(22, String)) await store.setData('refund', id, { v: 2 });
      const worker = await start(refuse, {}, { durable: { concurrency: 1 } });
      await until(async () => (await jobs.counts('refund')).failed === 25);
      await worker.app.close();
      expect(await jobs.replayAll('refund')).toBe(3);
      await expect(jobs.replay('refund', 0)).rejects.toThrow('The job has format 2');
    });
  });

  describe('a call inside a job', () => {
    it('gives up as one failed attempt, also behind an open breaker', async () => {
      let isUp = false;
      const client = { name: 'partner', deadline: 30, alert: false };
      const app = await start(() => app.retry.execute(() => isUp || down(), client));
      const attempts = async () => (await app.jobs.get('refund', 1)).attempts;
      await app.jobs.enqueue('refund', 1, { id: 1 });
      await until(async () => (await attempts()) >= 2);
      app.app.get(RetryWithinControl).open('partner', '1h');
      isUp = true;
      const before = await attempts();
      await until(async () => (await attempts()) >= before + 2);
      app.app.get(RetryWithinControl).reset('partner');
      await reaches(app, 1, 'succeeded');
      expect(app.alerts).toEqual([]);
    });

    it('leaves the alert of a job that dies to that job, although its own name is muted', async () => {
      const alert = { severity: 'critical', runbook: 'https://wiki.example/refunds' };
      const app = await start(
        (isRefused) =>
          isRefused ? refuse() : app.retry.execute(down, { name: 'partner', deadline: 20 }),
        { maxAttempts: 2, alert },
      );
      app.app.get(RetryWithinControl).mute('partner', '1h');
      for (const [id, isRefused] of [
        ['a', false],
        ['b', true],
      ]) {
        await app.jobs.enqueue('refund', isRefused, { id } as any);
        await reaches(app, id, 'failed');
      }
      expect(app.alerts).toMatchObject(
        ['a', 'b'].map((jobId) => ({
          ...alert,
          operation: 'refund',
          context: { jobId },
          advice: expect.stringContaining(`replay("refund", "${jobId}")`),
        })),
      );
    });

    it('ends the job if errors.giveUp names RetryExhaustedError', async () => {
      const errors = { giveUp: [RetryExhaustedError] };
      const app = await start(() => app.retry.execute(down, { deadline: 20 }), { errors });
      await app.jobs.enqueue('refund', 1, { id: 1 });
      await reaches(app, 1, 'failed');
      expect((await app.jobs.get('refund', 1)).attempts).toBe(1);
    });

    it('makes a success of its fallback, with one warning', async () => {
      const app = await start(() => app.retry.execute(down, { deadline: 20, fallback: null }));
      for (const id of [1, 2]) {
        await app.jobs.enqueue('refund', 1, { id });
        await reaches(app, id, 'succeeded');
      }
      expect(warnings(app, 'answered with its fallback')).toHaveLength(1);
    });
  });

  describe('a response that a handler returns', () => {
    const respond = (status) => new Response('', { status });

    it.each([
      [401, respond],
      [403, async (status) => of(respond(status))],
    ])('fails the job with an alert at %i', async (status, run) => {
      const app = await start(run);
      await app.jobs.enqueue('refund', status, { id: 1 });
      await reaches(app, 1, 'failed');
      expect(app.alerts).toMatchObject([{ operation: 'refund', attempts: 1, error: { status } }]);
    });

    it.each([
      [501, respond],
      [401, (status) => ({ status, data: '', config: {}, headers: new Headers() })],
    ])('warns at a %i that counts as a success', async (status, run) => {
      const app = await start(run);
      await app.jobs.enqueue('refund', status, { id: 1 });
      await reaches(app, 1, 'succeeded');
      expect(warnings(app, `HTTP ${status}`)).toHaveLength(1);
    });

    it('fails a job that runs once at a 503, so that it can be replayed', async () => {
      const app = await start(respond, { idempotent: false });
      await app.jobs.enqueue('refund', 503, { id: 1 });
      await reaches(app, 1, 'failed');
      expect(await app.failed()).toMatchObject([{ payload: 503, attempts: 1 }]);
      expect(app.alerts).toMatchObject([{ context: { jobId: '1' }, error: { status: 503 } }]);
    });

    it('warns once at another 4xx, and is left to retryOnResult', async () => {
      const plain = await start(respond);
      for (const id of [1, 2]) {
        await plain.jobs.enqueue('refund', 404, { id });
        await reaches(plain, id, 'succeeded');
      }
      await plain.app.close();
      const own = await start(respond, { retryOnResult: false });
      await own.jobs.enqueue('refund', 401, { id: 3 });
      await reaches(own, 3, 'succeeded');
      expect([warnings(plain, 'HTTP 404').length, warnings(own, 'HTTP')]).toEqual([1, []]);
    });
  });

  describe('work that a handler returns unfinished', () => {
    it.each(['a generator', 'a stream'])('is read to its end, and retried, as %s', async (form) => {
      const steps = [];
      async function* work(attempt) {
        yield steps.push('first');
        if (attempt === 1) await down();
        yield steps.push('last');
      }
      const app = await start(async (_, { attempt }) =>
        form === 'a stream'
          ? app.retry.stream(() => work(attempt), { deadline: '20s' })
          : work(attempt),
      );
      await app.jobs.enqueue('refund', 1, { id: 1 });
      await reaches(app, 1, 'succeeded');
      expect(steps).toEqual(['first', 'first', 'last']);
    });

    it('warns if it is an Observable that goes on after its first value', async () => {
      const app = await start((goesOn) => (goesOn ? concat(of(1), NEVER) : of(1, 2)));
      const outcome = async (goesOn) => [
        await app.jobs.execute('refund', goesOn, { wait: '20s' }),
        warnings(app, 'cancels the rest').length,
      ];
      expect([await outcome(false), await outcome(true)]).toEqual([
        [1, 0],
        [1, 1],
      ]);
    });
  });

  describe('a job with no id', () => {
    it('gets one warning when a repeated call makes it again', async () => {
      const app = await start();
      const repeat = (name, options) =>
        app.retry.execute(
          async ({ attempt }) => {
            await app.retry.execute(() => app.jobs.enqueue('refund', 1, options), {
              name: 'inner',
              deadline: '20s',
            });
            if (attempt < 3) await down();
          },
          { name, deadline: '20s', backoff: 1 },
        );
      await repeat('safe', { id: 1 });
      await repeat('checkout', {});
      expect(warnings(app, 'Give the job an id')).toEqual([
        expect.stringContaining('each attempt of checkout makes a new job of "refund"'),
      ]);
    });

    it('gets one at once when a job waits for it, whose alert says that it goes on', async () => {
      const app = await start(() => app.jobs.execute('charge', 1, { wait: 1 }), { maxAttempts: 1 });
      await app.jobs.enqueue('refund', 1, { id: 1 });
      await reaches(app, 1, 'failed');
      expect(warnings(app, 'each attempt of refund makes a new job of "charge"')).toHaveLength(1);
      expect(app.alerts[0].error.message).toContain('is waiting, and goes on');
    });
  });

  describe('execute', () => {
    it('rejects, and gives no empty result, if it cannot read the result of a known job', async () => {
      const app = await start(() => 'paid');
      const call = () => app.jobs.execute('refund', 1, { id: 1, wait: '20s', fallback: null });
      await call();
      const read = jest.spyOn(Queue.prototype, 'getJob').mockRejectedValue(new Error('cut'));
      afterTest(() => read.mockRestore());
      await expect(call()).rejects.toThrow('The job had succeeded before');
    });

    it('gives the result of a worker elsewhere to every caller of one id', async () => {
      const run = jest.fn(({ cents }: any) => ({ zz: '\0', cents }));
      await start(run);
      const { jobs } = await start();
      const call = () => jobs.execute('refund', { cents: 5 }, { id: 1, wait: '20s' });
      const results = await Promise.all(times(3, call));
      results.push(await jobs.execute('refund', {}, { id: 1, wait: 0 }));
      results.push((await jobs.get('refund', 1)).result);
      expect(results.map((one) => JSON.stringify(one))).toEqual(
        times(5, () => '{"zz":"\\u0000","cents":5}'),
      );
      expect(run).toHaveBeenCalledTimes(1);
    });

    it('gets the result of a job that was enqueued with keepResult, and warns without it', async () => {
      const app = await start(() => 'paid');
      const join = async (id, keepResult) => {
        await app.jobs.enqueue('refund', 1, { id, keepResult });
        return app.jobs.execute('refund', 1, { id, wait: '20s' });
      };
      expect([await join(1, true), await join(2, false)]).toEqual(['paid', undefined]);
      expect(warnings(app, 'keepResult: true')).toHaveLength(1);
    });

    it('answers a batch of a thousand, each with its own result', async () => {
      const { jobs } = await start((n) => n * 2);
      const calls = times(1000, (n) => jobs.execute('refund', n, { wait: '1m' }));
      expect(await Promise.all(calls)).toEqual(times(1000, (n) => n * 2));
    }, 90_000);

    it('falls back when its wait ends, with no alert, while the job goes on', async () => {
      const slow = gate();
      const app = await start(() => slow.passed);
      const fallback = (error, job) => ({ ...job, reason: error.reason });
      await app.jobs.execute('refund', 1, { id: 1, wait: 1, fallback: null });
      await reaches(app, 1, 'running');
      expect(await app.jobs.execute('refund', 1, { id: 1, wait: 50, fallback })).toEqual({
        id: '1',
        state: 'running',
        reason: 'deadline',
      });
      await expect(app.jobs.execute('refund', 1, { id: 1, wait: 50 })).rejects.toThrow(
        'the job "1" is running, and goes on',
      );
      slow.open('paid');
      await reaches(app, 1, 'succeeded');
      expect([(await app.jobs.get('refund', 1)).result, app.alerts]).toEqual(['paid', []]);
    });

    it('tells its fallback of a failure, for which only the job alerts', async () => {
      const app = await start(() => Promise.reject(httpError(402)));
      const fallback = (error, job) => [job.state, error.reason, error.cause.status];
      expect(await app.jobs.execute('refund', 1, { id: 1, wait: '20s', fallback })).toEqual([
        'failed',
        'non-retryable',
        402,
      ]);
      const inner = jest.fn(() => app.jobs.execute('refund', 1, { id: 1 }));
      await expect(app.retry.execute(inner, { name: 'route', deadline: '20s' })).rejects.toThrow(
        RetryExhaustedError,
      );
      expect(inner).toHaveBeenCalledTimes(1);
      expect(app.alerts.map(({ operation }) => operation)).toEqual(['refund']);
    });

    it('falls back within the deadline of the call around it, which does not repeat it', async () => {
      const app = await start();
      await app.jobs.counts('refund');
      const inner = jest.fn(() => app.jobs.execute('refund', 1, { wait: '1m', fallback: null }));
      expect(await app.retry.execute(inner, { deadline: '2s' })).toBeNull();
      expect([inner.mock.calls.length, app.alerts]).toEqual([1, []]);
    });

    it.each([
      ['holds a bigint', () => ({ cents: 1n })],
      ['is over the limit', () => 'x'.repeat(300_000)],
    ])('neither fails nor repeats a job whose result %s', async (problem, make) => {
      const run = jest.fn(make as any);
      const app = await start(run);
      expect(await app.jobs.execute('refund', 1, { wait: '20s', fallback: 'no' })).toBeUndefined();
      expect([run.mock.calls.length, app.alerts, warnings(app, problem).length]).toEqual([
        1,
        [],
        1,
      ]);
    });

    it('stops waiting for a job that is discarded, and at a shutdown', async () => {
      const app = await start();
      const fallback = (error, { state }) => [error.reason, state];
      const calls = [1, 2].map((id) => app.jobs.execute('refund', 1, { id, wait: '1m', fallback }));
      await until(async () => (await app.jobs.counts('refund')).waiting === 2);
      await app.jobs.discard('refund', 1);
      expect(await calls[0]).toEqual(['non-retryable', 'failed']);
      await app.app.close();
      expect(await calls[1]).toEqual(['shutdown', 'waiting']);
    });

    it('refuses bad options before it stores anything', async () => {
      const { jobs } = await start();
      const call = (options) => jobs.execute('refund', 1, options);
      await expect(call({ wait: 'soon' })).rejects.toThrow('wait "soon" is not a duration');
      await expect(call({ transaction: {} })).rejects.toThrow('Use enqueue');
      await expect(jobs.enqueue('refund', 1, { transaction: {} })).rejects.toThrow(
        kind === 'Redis' ? 'transaction needs Postgres' : 'is not a transaction of pg',
      );
      expect((await jobs.counts('refund')).waiting).toBe(0);
    });
  });

  describe('a failed job', () => {
    it('is not enqueued again, but one of two replays runs it with a new payload', async () => {
      const run = jest.fn((payload) => payload === 'mended' || refuse());
      const app = await start(run);
      await app.jobs.enqueue('refund', 'bad', { id: 1 });
      await reaches(app, 1, 'failed');
      expect(warnings(app, 'replay(')).toEqual([]);
      expect(await app.jobs.enqueue('refund', 'mended', { id: 1 })).toBe('1');
      expect(warnings(app, 'replay("refund", "1")')).toHaveLength(1);
      expect(await app.failed()).toMatchObject([{ id: '1', payload: 'bad', attempts: 1 }]);
      await expect(app.jobs.replay('refund', 1, { payload: new Date() })).rejects.toThrow('a Date');
      const replays = times(2, () => app.jobs.replay('refund', 1, { payload: 'mended' }));
      const outcomes = (await Promise.allSettled(replays)).map(({ status }) => status);
      await reaches(app, 1, 'succeeded');
      expect([outcomes.sort(), run.mock.calls.length]).toEqual([['fulfilled', 'rejected'], 2]);
    });

    it('can be discarded, which frees its id, while a running or successful one cannot', async () => {
      const slow = gate();
      const app = await start((isGood) => (isGood ? slow.passed : refuse()));
      const discard = () => app.jobs.discard('refund', 1);
      await expect(discard()).rejects.toThrow('id 1 is not a failed or waiting job of "refund"');
      await app.jobs.enqueue('refund', false, { id: 1 });
      await reaches(app, 1, 'failed');
      await discard();
      await app.jobs.enqueue('refund', true, { id: 1 });
      await reaches(app, 1, 'running');
      await expect(discard()).rejects.toThrow('is not a failed or waiting job');
      slow.open();
      await reaches(app, 1, 'succeeded');
      await expect(discard()).rejects.toThrow('is not a failed or waiting job');
    });

    it('has never run if it is discarded while a worker reaches for it', async () => {
      const [ran, discarded] = [new Set(), []];
      const { jobs } = await start((id) => void ran.add(id));
      const race = async (lane) => {
        for (const id of times(40, (n) => `${lane}-${n}`)) {
          await jobs.enqueue('refund', id, { id });
          await jobs.discard('refund', id).then(() => discarded.push(id), String);
        }
      };
      await Promise.all(times(4, race));
      await until(() => ran.size + discarded.length >= 160);
      expect(discarded.filter((id) => ran.has(id))).toEqual([]);
    });

    it('is not left behind by replayAll while the latest one is being discarded', async () => {
      const first = await start(refuse);
      for (const id of [1, 2, 3]) {
        await first.jobs.enqueue('refund', id, { id });
        await reaches(first, id, 'failed');
      }
      await first.app.close();
      const { jobs } = await start();
      const { getRanges } = Queue.prototype;
      const list = jest.spyOn(Queue.prototype, 'getRanges');
      afterTest(() => list.mockRestore());
      list.mockImplementationOnce(async function (...args) {
        const ids = await getRanges.apply(this, args);
        await jobs.discard('refund', 3);
        return ids;
      });
      expect(await jobs.replayAll('refund')).toBe(2);
    });

    it('is logged with its id, up to sixty a minute', async () => {
      const app = await start(refuse, {}, { module: { alerts: { window: '1h' } } });
      for (const id of times(62, String)) await app.jobs.enqueue('refund', 1, { id });
      await until(async () => (await app.jobs.counts('refund')).failed === 62);
      const lines = warnings(app, 'of refund has failed (non-retryable)');
      expect(new Set(lines.map((line) => /The job "(\d+)"/.exec(line)[1])).size).toBe(60);
      expect(lines.at(-1)).toContain('listFailed');
    });

    it('can be discarded during a pause', async () => {
      const { jobs } = await start(down, { backoff: '30s' });
      await jobs.enqueue('refund', 1, { id: 1 });
      await until(async () => {
        const { state, attempts } = await jobs.get('refund', 1);
        return state === 'waiting' && attempts === 1;
      });
      await jobs.discard('refund', 1);
      expect([await jobs.get('refund', 1), await jobs.counts('refund')]).toEqual([
        null,
        { waiting: 0, running: 0, failed: 0 },
      ]);
    });

    it('is counted in the notice of a recovery', async () => {
      const app = await start((isGood) => isGood || refuse());
      for (const id of [1, 2]) await app.jobs.enqueue('refund', false, { id });
      await until(async () => (await app.jobs.counts('refund')).failed === 2);
      await app.jobs.enqueue('refund', true);
      await until(() => app.alerts.at(-1).kind === 'recovered');
      expect(app.alerts.at(-1).advice).toContain('2 failed jobs remain');
    });

    it('is replayed once by replayAll, with a window that starts at its attempt', async () => {
      const run = jest.fn(refuse);
      const first = await start(run);
      const { jobs } = await start();
      const haveFailed = () => until(async () => (await jobs.counts('refund')).failed === 50);
      await Promise.all(times(50, (id) => jobs.enqueue('refund', id, { id })));
      await haveFailed();
      // They fail again while the later ones are being replayed.
      expect(await jobs.replayAll('refund')).toBe(50);
      await haveFailed();
      await first.app.close();
      expect(run).toHaveBeenCalledTimes(100);

      const counts = await Promise.all(times(2, () => jobs.replayAll('refund')));
      expect([counts[0] + counts[1], await jobs.replayAll('refund')]).toEqual([50, 0]);
      await sleep(1100);
      const done = [];
      await start((id) => done.push(id), { deadline: '1s' });
      await until(() => done.length === 50);
    });
  });

  describe('the deadline', () => {
    it('says of a job that expired in the queue that it was never tried', async () => {
      await (await start()).jobs.enqueue('refund', 1, { id: 1 });
      await sleep(150);
      const app = await start(down, { deadline: 100 });
      await reaches(app, 1, 'failed');
      const error = { message: expect.stringMatching(/never tried.*deadlineFrom/) };
      expect([app.alerts, await app.failed()]).toMatchObject([
        [{ error }],
        [{ attempts: 0, error }],
      ]);
    });

    it('counts from the first attempt on request, however long the job was held back', async () => {
      const app = await start(down, { deadline: 600, deadlineFrom: 'first-attempt' });
      app.app.get(RetryWithinControl).open('refund', '1h');
      await app.jobs.enqueue('refund', 1, { id: 1 });
      await sleep(900);
      expect(await app.jobs.get('refund', 1)).toMatchObject({ attempts: 0 });
      app.app.get(RetryWithinControl).reset('refund');
      await reaches(app, 1, 'failed');
      expect(await app.failed()).toMatchObject([{ reason: 'deadline' }]);
      expect((await app.failed())[0].attempts).toBeGreaterThan(0);
    });
  });

  describe('alertAfter', () => {
    it('alerts once in the middle of a long pause, keeps the pause, and tells of the recovery', async () => {
      const runs = [];
      const run = () => runs.push(Date.now()) > 1 || Promise.reject(httpError(503));
      const app = await start(run, { alertAfter: '1s', backoff: '3s' });
      await app.jobs.enqueue('refund', 1, { id: 1 });
      await until(() => app.alerts.length === 2);
      expect(app.alerts).toMatchObject([
        { operation: 'refund.overdue', kind: 'exhausted', context: { jobId: '1' } },
        { operation: 'refund.overdue', kind: 'recovered' },
      ]);
      expect(runs[1] - runs[0]).toBeGreaterThanOrEqual(2990);
    });

    it('alerts during an attempt that hangs', async () => {
      const slow = gate();
      const app = await start(() => slow.passed, { alertAfter: 100 });
      await app.jobs.enqueue('refund', 1);
      await until(() => app.alerts.length === 1);
      slow.open();
      expect(app.alerts[0].operation).toBe('refund.overdue');
    });

    it('of the module also covers a job that was enqueued during the boot', async () => {
      const seeder = {
        provide: 'seeder',
        inject: [DurableRetryService],
        useFactory: (jobs) => ({ onModuleInit: () => jobs.enqueue('refnud', 1) }),
      };
      const imports = [DurableRetryModule.forRoot({ connection: store.url, alertAfter: '1s' })];
      const { alerts } = await boot({}, { imports, providers: [seeder] });
      await until(() => alerts.length > 0);
      expect(alerts).toMatchObject([{ operation: 'refnud.overdue' }]);
    });

    it('of the module alerts for a name with no worker, and for no other', async () => {
      const slow = gate();
      await start(() => slow.passed, {}, { durable: { concurrency: 1 } });
      const producer = await start(undefined, {}, { durable: { alertAfter: '1s' } });
      for (const name of ['refund', 'refund', 'refnud']) await producer.jobs.enqueue(name, 1);
      await until(() => producer.alerts.length > 0);
      await sleep(1100);
      slow.open();
      expect([producer.alerts, warnings(producer, 'no worker')]).toMatchObject([
        [{ operation: 'refnud.overdue', error: { name: 'NoWorker' } }],
        [expect.stringContaining('"refnud" has had no worker')],
      ]);
    });
  });

  it.each([
    ['hangs', { maxConcurrent: 2 }],
    ['sends Retry-After', { maxConcurrent: 2, rateLimit: { limit: 10_000, per: '1s' } }],
  ])(
    'does not delay the other tenants for the backlog of one that %s',
    async (trouble, limits) => {
      const { jobs } = await start();
      await Promise.all(times(600, () => jobs.enqueue('refund', 'stuck')));
      await Promise.all(times(20, () => jobs.enqueue('refund', 'well')));
      const [slow, runs] = [gate(), { stuck: 0, well: 0 }];
      const tooMany = () => Promise.reject(httpError(429, { headers: { 'retry-after': '600' } }));
      const run = (tenant) => (
        runs[tenant]++,
        tenant === 'well' || (trouble === 'hangs' ? slow.passed : tooMany())
      );
      await start(run, { deadline: '1h', partition: (tenant) => tenant, ...limits });
      await until(() => runs.well === 20, 60_000);
      expect((await jobs.counts('refund')).waiting).toBeGreaterThan(580);
      slow.open();
      expect(runs.stuck).toBeLessThan(5);
      expect((await jobs.counts('refund')).failed).toBe(0);
    },
    90_000,
  );

  it('runs all jobs of a tenant that is over its limit', async () => {
    let [running, most, done] = [0, 0, 0];
    const run = async () => {
      most = Math.max(most, ++running);
      await sleep(5);
      running--;
      done++;
    };
    const { jobs } = await start(run, { partition: () => 'a', maxConcurrent: 2 });
    await Promise.all(times(200, (i) => jobs.enqueue('refund', i)));
    await until(() => done === 200, 25_000);
    expect(most).toBe(2);
  });

  it('runs each job once when openings by hand run out around it', async () => {
    const done = [];
    const app = await start((id) => done.push(id), { maxAttempts: 1 });
    for (let id = 0; id < 60; id++) {
      if (id % 3 === 0) app.app.get(RetryWithinControl).open('refund', 5 + id);
      await app.jobs.enqueue('refund', id);
      await sleep(15);
    }
    await until(() => done.length === 60, 20_000);
    expect([new Set(done).size, await app.failed(), app.alerts]).toEqual([60, [], []]);
  });

  it.each([{ adaptive: true }, { breaker: true }])(
    'delivers a batch through an outage under %j',
    async (protection) => {
      let isUp = false;
      const done = new Set();
      const app = await start((id) => (isUp ? done.add(id) : down()), {
        ...protection,
        backoff: 200,
      });
      await Promise.all(times(100, (id) => app.jobs.enqueue('refund', id)));
      await sleep(1000);
      isUp = true;
      await until(() => done.size === 100, 55_000);
      expect(await app.failed()).toEqual([]);
    },
    90_000,
  );

  it('warns at boot of each risky handler, and refuses bad options', async () => {
    const risky = await start(down, { idempotent: false, partition: () => 'a', alertAfter: '2m' });
    for (const risk of ['no attemptTimeout', 'a crash still repeats', 'all 10 slots', 'alertAfter'])
      expect(warnings(risky, risk)).toHaveLength(1);
    expect(warnings(await start(down, { attemptTimeout: '5s', alertAfter: ' ' }), '')).toEqual([]);
    await expect(start(down, { deadlineFrom: 'start' })).rejects.toThrow(
      'Refunds.refund: deadlineFrom "start" is not "enqueue" or "first-attempt"',
    );
  });
});
