import { RecentMap } from '../bounds/recent-map.js';
import { maskName } from '../failures/masking.js';
import { type Duration, readDuration } from '../options/duration.js';
import type { Targets } from '../options/options.js';
import { readFunction } from '../options/readers.js';
import { invalid, type Readers, readSettings } from '../options/settings.js';
import { ignoreRejection, isThenable } from '../values/shape.js';
import { keyOf, labelOf } from './target-key.js';
import { TargetOutages } from './target-outages.js';
import type { TargetSpeeds } from './target-speeds.js';

/** How a `TargetPool` chooses. */
export interface TargetPoolOptions<Target> {
  /**
   * Picks among the targets that are not resting. `'first'` is for a primary and its backup.
   * Default `'round-robin'`; with `adaptive`, among the quickest.
   */
  rule?:
    | 'round-robin'
    | 'random'
    | 'first'
    | (string & {})
    | ((candidates: readonly Target[]) => Target);
  /** Asked before each attempt, so it should read a cached state. Default: all are alive. */
  isAlive?: (target: Target) => boolean | PromiseLike<boolean>;
  /** How long a target that failed is passed over. Default `'5s'`. */
  restFor?: Duration;
}

/** One of a pool's targets. */
export interface TargetStatus {
  /** Its URL or its content, masked. A client object is a number, such as `'#0'`. */
  target: string;
  /** It has failed, and is passed over while others are available. */
  isResting: boolean;
}

type Settings<Target> = Omit<TargetPoolOptions<Target>, 'restFor'> & { restFor: number };

const WHERE = 'new TargetPool()';

/** Servers that take turns: a list, or a function that is asked for it before each attempt. */
export class TargetPool<Target = string> implements Targets<Target> {
  /** @internal */
  readonly outages: TargetOutages;
  private readonly settings: Settings<Target>;
  private readonly restsUntil = new RecentMap<number>();
  private turn = 0;
  private listed: readonly Target[] = [];

  constructor(
    private readonly source:
      readonly Target[] | (() => readonly Target[] | PromiseLike<readonly Target[]>),
    options: TargetPoolOptions<Target> = {},
  ) {
    if (typeof source !== 'function' && !(Array.isArray(source) && source.length > 0)) {
      throw new TypeError(`${WHERE}: the targets must be a non-empty array or a function.`);
    }
    const readers: Readers<Settings<Target>> = {
      rule: (value, label) => {
        if (value === 'round-robin' || value === 'random' || value === 'first') return value;
        if (typeof value === 'function') return value as (all: readonly Target[]) => Target;
        const problem = 'is not "round-robin", "random" or a function, nor "first", for a backup.';
        throw invalid(WHERE, label, value, problem);
      },
      isAlive: readFunction,
      restFor: readDuration,
    };
    this.settings = { restFor: 5000, ...readSettings(options, readers, WHERE) };
    this.outages = new TargetOutages(this.settings.restFor, (key) => this.isResting(key));
  }

  /** @internal Without one, `adaptive` chooses. */
  get hasRule(): boolean {
    return this.settings.rule !== undefined;
  }

  /** The targets that are alive now, resting ones included. One whose check throws is not alive. */
  async alive(): Promise<readonly Target[]> {
    const all = typeof this.source === 'function' ? await this.source() : this.source;
    if (!Array.isArray(all)) {
      throw new TypeError(`${WHERE}: the function must return an array, not ${typeof all}.`);
    }
    this.listed = all;
    if (all.length > 0) this.outages.keepOnly(all);
    const { isAlive } = this.settings;
    if (!isAlive) return all;
    const checks = await Promise.allSettled(all.map(async (target) => isAlive(target)));
    const said = checks.map((check) => check.status === 'fulfilled' && Boolean(check.value));
    all.forEach((target, i) => this.outages.checked(target, said[i]!));
    return all.filter((_, i) => said[i]);
  }

  /** @internal When all are resting, the one whose rest ends first is better than none. */
  choose(alive: readonly Target[], previous: Target | undefined, speeds?: TargetSpeeds): Target {
    const previousKey = previous === undefined ? undefined : keyOf(previous);
    const others = alive.filter((target) => keyOf(target) !== previousKey);
    const candidates = others.length > 0 ? others : alive;
    const until = (target: Target): number => this.restsUntil.get(keyOf(target)) ?? -Infinity;
    const now = performance.now();
    const rested = candidates.filter((target) => until(target) <= now);
    if (rested.length === 0) return alive.reduce((a, b) => (until(b) < until(a) ? b : a));
    const { rule } = this.settings;
    if (rule === 'first') return rested[0]!;
    if (typeof rule === 'function') {
      const chosen = rule(rested);
      ignoreRejection(chosen);
      if (isThenable(chosen) && !rested.includes(chosen)) {
        throw new TypeError(`${WHERE}: the rule returned a promise. It has to answer at once.`);
      }
      if (chosen === undefined) throw new TypeError(`${WHERE}: the rule returned no target.`);
      return chosen;
    }
    const best = (rule ? undefined : speeds?.quickest(rested)) ?? rested;
    const index = rule === 'random' ? Math.floor(Math.random() * best.length) : this.turn++;
    return best[index % best.length]!;
  }

  /** @internal */
  status(): TargetStatus[] {
    return this.listed.map(keyOf).map((key) => ({
      target: maskName(key),
      isResting: this.isResting(key),
    }));
  }

  /** @internal What an alert calls `target`. */
  describe(target: Target): string {
    const place = this.listed.map(keyOf).indexOf(keyOf(target)) + 1;
    return maskName(labelOf(target) ?? `target ${place}`);
  }

  /** @internal */
  reset(): void {
    this.restsUntil.clear();
  }

  /** @internal */
  report(target: Target, isUp: boolean, askedMs: number): void {
    if (isUp) this.restsUntil.delete(keyOf(target));
    else
      this.restsUntil.set(
        keyOf(target),
        performance.now() + Math.max(this.settings.restFor, askedMs),
      );
  }

  private isResting(key: string): boolean {
    return performance.now() < (this.restsUntil.get(key) ?? -Infinity);
  }
}
