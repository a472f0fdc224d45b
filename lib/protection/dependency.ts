import type { CallView } from '../core/extensions.js';
import type { TargetPool } from '../outbound/target-pool.js';
import { Gate } from './adaptive/gate.js';
import { Outage } from './adaptive/outage.js';
import { Pacer } from './adaptive/pacer.js';
import { Silence } from './adaptive/silence.js';
import { TargetSpeeds } from './adaptive/target-speeds.js';
import { Breaker } from './breaker.js';
import { Budget } from './budget.js';
import { Slots } from './concurrency.js';
import { FIXED_HEDGE, Hedger } from './hedge.js';
import { Latency } from './latency.js';
import type { Part } from './part.js';
import { Quota } from './rate-limit.js';
import type { ReasonLog } from './reason-log.js';
import { type BreakerState, Refusal } from './refusal.js';
import type { BreakerChange } from './status.js';
import type { Ticket } from './ticket.js';

/** The status counts the hedges of this many seconds. */
const MINUTE = 60;

/** Where a dependency's news goes. */
export interface Reporter {
  readonly log: ReasonLog;
  announce(change: BreakerChange): void;
}

/** What one call meets. `parts` are in the order in which they apply. */
export interface Route {
  readonly parts: readonly Part[];
  readonly latency: Latency;
  readonly hedging: Part | undefined;
  readonly speeds: TargetSpeeds | undefined;
}

/** What is learned of one kind of call. Lookups with 300 ms say nothing of exports with 30 s. */
interface Kind {
  readonly latency: Latency;
  hedger?: Hedger;
  outage?: Outage;
  pacer?: Pacer;
  silence?: Silence;
  gate?: Gate;
  speeds?: TargetSpeeds;
}

/** What the calls of one name and partition share. Each part is made when a call first needs it. */
export class Dependency {
  /** Those that can refuse come first, since theirs is the gravest reason. */
  readonly parts: Part[] = [];
  /** The pool that the latest call had. */
  pool: TargetPool<unknown> | undefined;
  private calls = 0;
  private budget: Budget | undefined;
  private slots: Slots | undefined;
  private quota: Quota | undefined;
  /** By how deep a call is nested under its own name, or it would wait for its own outer call. */
  private readonly breakers: Breaker[] = [];
  private readonly kinds = new Map<number, Kind>();
  private readonly hedgesBySecond: Array<{ second: number; count: number }> = [];

  constructor(
    readonly name: string,
    readonly partition: string | undefined,
    readonly reporter: Reporter,
  ) {}

  get isLive(): boolean {
    return this.calls > 0 || (this.quota?.isLive ?? false);
  }

  get refusals(): BreakerState[] {
    return this.parts.flatMap(({ refusal }) => refusal?.state ?? []);
  }

  /** `adaptive` and `maxConcurrent` may count the same attempts. */
  get inFlight(): number {
    const learned = [...this.kinds.values()].reduce(
      (all, { gate }) => all + (gate?.inFlight ?? 0),
      0,
    );
    return Math.max(this.slots?.inFlight ?? 0, learned);
  }

  get hedges(): number {
    const oldest = Math.floor(performance.now() / 1000) - MINUTE;
    return this.hedgesBySecond.reduce((all, one) => all + (one.second > oldest ? one.count : 0), 0);
  }

  get cause(): Error | undefined {
    return this.parts.find((part) => part.cause)?.cause;
  }

  /** It stays live until the call's `leave`. `adaptive` comes last, to see what reaches the dependency. */
  enter({ policy }: CallView, outers: readonly Ticket[]): Route {
    const { adaptive, breaker, budget, hedge, maxConcurrent = Infinity, rateLimit } = policy;
    this.calls++;
    this.pool = (policy.targets as TargetPool<unknown> | undefined) ?? this.pool;
    const kind = this.kindOf(policy.deadline, outers.length);
    const learns = (hedge ?? adaptive) ? (kind.hedger ??= new Hedger()) : undefined;
    const hedging = typeof hedge === 'number' ? FIXED_HEDGE : learns;
    const outage = adaptive && (kind.outage ??= this.add(new Outage()));
    const speeds =
      adaptive && policy.targets ? (kind.speeds ??= this.add(new TargetSpeeds())) : undefined;
    const depth = outers.filter(({ call }) => call.policy.breaker).length;
    const parts = [
      breaker && (this.breakers[depth] ??= this.add(new Breaker(this.newRefusal()))),
      hedging,
      outage,
      outage && (kind.pacer ??= this.add(new Pacer(outage))),
      budget && (this.budget ??= this.add(new Budget())),
      maxConcurrent < Infinity && (this.slots ??= this.add(new Slots())),
      rateLimit && (this.quota ??= this.add(new Quota())),
      outage && (kind.silence ??= this.add(new Silence(outage, this.newRefusal()))),
      outage && (kind.gate ??= this.add(new Gate(outage))),
      speeds,
    ];
    return { parts: parts.filter(Boolean) as Part[], latency: kind.latency, hedging, speeds };
  }

  leave(): void {
    this.calls--;
  }

  countHedge(): void {
    const second = Math.floor(performance.now() / 1000);
    const latest = this.hedgesBySecond.at(-1);
    if (latest?.second === second) latest.count++;
    else if (this.hedgesBySecond.push({ second, count: 1 }) > MINUTE) this.hedgesBySecond.shift();
  }

  reset(): void {
    for (const part of this.parts) part.reset?.();
    this.pool?.reset();
  }

  /** Calls are of one kind if they are nested as deep, and their deadlines round to one power of two. */
  private kindOf(deadline: number, depth: number): Kind {
    const key = Math.round(Math.log2(deadline)) + depth / (depth + 1);
    if (!this.kinds.has(key)) this.kinds.set(key, { latency: new Latency() });
    return this.kinds.get(key)!;
  }

  private add<P extends Part>(part: P): P {
    if (part.refusal) this.parts.unshift(part);
    else this.parts.push(part);
    return part;
  }

  private newRefusal(): Refusal {
    const { name, partition, reporter } = this;
    return new Refusal((state) => reporter.announce({ name, partition, state }));
  }
}
