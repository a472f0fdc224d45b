import { Engine } from '../core/engine.js';
import { errorLine } from '../failures/error-summary.js';
import { RetryExhaustedError } from '../failures/errors.js';
import { logger } from '../logging/log.js';
import type { RetryInfo } from '../options/options.js';
import type { Policy } from '../options/policy.js';
import { PolicyBook } from '../options/policy-book.js';
import { Protection } from '../protection/protection.js';
import type { Alert, AlertNotifier } from './alert.js';
import type { AlertSettings } from './alert-options.js';
import { traits } from './notifiers/traits.js';

const QUEUE_LIMIT = 1000;
const RETRY_FOR_MS = 60_000;

/** How one alert's delivery to one channel ended. */
export interface Delivery {
  alert: Alert;
  /** The notifier's class name. */
  channel: string;
  /** Why it could not be delivered, masked; absent when it was. */
  problem?: string;
}

/** One notifier's bounded queue. It has an engine of its own, which outlives the application's. */
export class Channel {
  readonly pending = new Map<Promise<Delivery>, Alert>();
  private readonly name: string;
  private readonly engine = new Engine(
    new PolicyBook({}, {}, 'alerts'),
    new Protection().guardsFor,
  );
  private readonly policy: Policy;

  constructor(
    readonly notifier: AlertNotifier,
    { timeout, retryFor }: AlertSettings,
    closed: AbortSignal,
    private readonly onDone: (delivery: Delivery) => void,
  ) {
    this.name = notifier.constructor?.name || 'AlertNotifier';
    if (typeof notifier.notify !== 'function') {
      throw new TypeError(`RetryWithinModule: notifier ${this.name} has no notify() method.`);
    }
    const options = {
      name: this.name,
      deadline: retryFor ?? traits.get(notifier)?.retryFor ?? RETRY_FOR_MS,
      attemptTimeout: timeout,
      // Under the default flushTimeout, so that a shutdown sees one more try.
      backoff: { initial: 250, max: 4000, jitter: true },
      retryOnResult: false,
      maxConcurrent: 4,
      signal: closed,
      detached: true,
    };
    this.policy = this.engine.policies.resolve(options, 'alerts');
  }

  /** Never rejects. The alert takes its place in the queue now, and leaves once it is `ready`. */
  send(alert: Alert, ready?: Promise<void>): Promise<Delivery> {
    if (this.pending.size >= QUEUE_LIMIT) {
      return Promise.resolve(this.lose(alert, 'its queue is full'));
    }
    const earlier = [...this.pending].filter(([, other]) => mustFollow(alert, other));
    const sending: Promise<Delivery> = this.deliver(alert, [
      ...earlier.map(([done]) => done),
      ...(ready ? [ready] : []),
    ]).finally(() => this.pending.delete(sending));
    this.pending.set(sending, alert);
    return sending;
  }

  private async deliver(alert: Alert, earlier: Array<Promise<unknown>>): Promise<Delivery> {
    if (earlier.length > 0) await Promise.all(earlier);

    // One copy for all tries: a notifier may change it, or use it to remember who has it.
    const copy = JSON.parse(JSON.stringify(alert)) as Alert;
    let lastError: unknown;
    const onRetry = ({ error }: RetryInfo): void => void (lastError = error);
    try {
      // Someone is waiting for a test's outcome, so all its tries get the time of one.
      const { deadline, attemptTimeout } = this.policy;
      const limitMs = alert.test ? Math.min(deadline, attemptTimeout!) : deadline;
      const policy = { ...this.policy, deadline: limitMs, onRetry };
      await this.engine.execute(({ signal }) => this.notifier.notify(copy, signal), policy, {
        isMuted: true,
      });
    } catch (error) {
      const cause = error instanceof RetryExhaustedError ? error.cause : undefined;
      const isCutShort = lastError !== undefined && error === this.policy.signal?.reason;
      return this.lose(
        alert,
        errorLine(cause ?? error) + (isCutShort ? `, after: ${errorLine(lastError)}` : ''),
      );
    }
    return this.done({ alert, channel: this.name });
  }

  private lose(alert: Alert, problem: string): Delivery {
    logger.error(`${this.name} could not deliver an alert (${problem}): ${JSON.stringify(alert)}`);
    return this.done({ alert, channel: this.name, problem });
  }

  private done(delivery: Delivery): Delivery {
    this.onDone(delivery);
    return delivery;
  }
}

/** A recovery that overtook a failure, or fell behind one, would say the opposite of the truth. */
function mustFollow(alert: Alert, other: Alert): boolean {
  return other.operation === alert.operation && [alert.kind, other.kind].includes('recovered');
}
