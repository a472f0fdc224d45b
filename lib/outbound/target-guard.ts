import type { Admission, AttemptView, CallView, Guard, Health } from '../core/extensions.js';
import { isTransient } from '../failures/classification.js';
import { RetryExhaustedError, withoutStack } from '../failures/errors.js';
import { retryAfterMs } from '../failures/retry-after.js';
import { keyOf } from './target-key.js';
import type { TargetPool } from './target-pool.js';
import type { TargetSpeeds } from './target-speeds.js';

const NONE_ALIVE = withoutStack(() => new Error('No target is alive'));
const NO_LIST = withoutStack(
  () => new Error("The TargetPool's function or isAlive did not answer"),
);
const OVERTAKEN = withoutStack(() => new Error('It had not answered when a later hedge did'));

/** Gives each attempt a target, and waits for one while none is alive. */
export class TargetGuard implements Guard {
  obstacle: Guard['obstacle'];
  failover: Guard['failover'];
  private previous: unknown;
  private answeredBy: string | undefined;
  private hasEnded = false;
  private poll: NodeJS.Timeout | undefined;
  private alive: readonly unknown[] = [];
  /** Until when each target that sent a `Retry-After` is left alone. */
  private readonly askedUntil = new Map<string, number>();

  /** Targets that failed this call in a way that no repeat will mend, such as a bad certificate. */
  private readonly hopeless = new Set<string>();

  constructor(
    private readonly call: CallView,
    private readonly pool: TargetPool<unknown>,
    private readonly speeds: TargetSpeeds | undefined,
    private readonly isExcused: (attempt: AttemptView) => boolean,
  ) {}

  async admit({ isHedge }: AttemptView): Promise<Admission | void> {
    if (isHedge) return this.admitHedge();
    // An attempt's own failure explains a give-up better than these two errors do.
    const isFirst = this.call.attempts.count === 0;
    this.obstacle = { error: isFirst ? NO_LIST : undefined, isDown: false };
    let ready = await this.discover();
    while (ready.length === 0 && !this.hasEnded) {
      const error: unknown = this.obstacle.error;
      this.obstacle = { error: error === NO_LIST ? NONE_ALIVE : error, isDown: true };
      const pauseMs = Math.min(1000, Math.max(10, this.call.window.ms / 25));
      await new Promise((resolve) => (this.poll = setTimeout(resolve, pauseMs)));
      ready = await this.discover();
    }
    if (this.hasEnded) return;
    this.obstacle = undefined;
    return this.choose(ready);
  }

  started({ target }: AttemptView): void {
    this.speeds?.noteSent(target);
  }

  attempted(health: Health, attempt: AttemptView): void {
    const { target, given, verdict, hasStarted } = attempt;
    const isExcused = health === 'down' && this.isExcused(attempt);
    const isMiss = health === 'down' && !verdict && !isExcused;
    if (hasStarted) this.speeds?.noteEnd(attempt, isMiss);
    if (isExcused) return;
    this.noteOutage(health, attempt);
    if (health === 'unknown') return;
    if (verdict === 'give-up') this.hopeless.add(keyOf(target));
    const askedMs = health === 'up' ? 0 : retryAfterMs(given.error ?? given.result);
    // Under overload every target is cut short, and resting one would only crowd the others.
    const isJustSlow = isMiss && this.speeds && !this.pool.hasRule;
    if (!isJustSlow) this.pool.report(target, health === 'up', askedMs);
    if (askedMs > 0) this.askedUntil.set(keyOf(target), performance.now() + askedMs);
    const worthAsking = this.worthAsking();
    const waitMs = worthAsking.reduce<number>(
      (ms, one) => Math.min(ms, this.waitFor(one)),
      worthAsking.length && askedMs && Infinity,
    );
    this.failover = { count: worthAsking.length, waitMs };
  }

  ended(): void {
    this.hasEnded = true;
    clearTimeout(this.poll);
  }

  /** A hung target never fails while hedges answer for it, so losing to one counts as well. */
  private noteOutage(health: Health, attempt: AttemptView): void {
    const { outages } = this.pool;
    const { target, given, verdict, isHedge, hasStarted } = attempt;
    if (health === 'up') outages.answered(target);
    else if (health === 'down') outages.failed(target, verdict ? given : undefined);
    else if (hasStarted && !isHedge && !verdict && this.hasOtherAnswer(target)) {
      outages.failed(target, { error: OVERTAKEN });
    }
    if (health === 'up') this.answeredBy = keyOf(target);
  }

  private hasOtherAnswer(target: unknown): boolean {
    return this.answeredBy !== undefined && this.answeredBy !== keyOf(target);
  }

  /** A hedge waits for no target, and does not explain a give-up: the attempt beside it does. */
  private async admitHedge(): Promise<Admission> {
    const ready = await this.ready().catch(() => []);
    return ready.length > 0 ? this.choose(ready) : { refusal: 'max-attempts' };
  }

  private choose(ready: readonly unknown[]): Admission {
    this.previous = this.pool.choose(ready, this.previous, this.speeds);
    return { target: this.previous };
  }

  private async ready(): Promise<readonly unknown[]> {
    this.alive = await this.pool.alive();
    const worthAsking = this.worthAsking();
    // A timer can fire a millisecond or so early.
    return (worthAsking.length > 0 ? worthAsking : this.alive).filter(
      (target) => this.waitFor(target) < 2,
    );
  }

  private worthAsking(): readonly unknown[] {
    return this.alive.filter((target) => !this.hopeless.has(keyOf(target)));
  }

  private waitFor(target: unknown): number {
    return Math.max(0, (this.askedUntil.get(keyOf(target)) ?? 0) - performance.now());
  }

  /** A registry that is down for now is an empty list; a mistake in the function ends the call. */
  private async discover(): Promise<readonly unknown[]> {
    try {
      return await this.ready();
    } catch (error) {
      if (!isTransient(error) && !(error instanceof RetryExhaustedError)) throw error;
      this.obstacle = { error, isDown: true };
      return [];
    }
  }
}
