import type { CallView } from '../core/extensions.js';
import type { TargetPool } from '../outbound/target-pool.js';
import { TargetSpeeds } from '../outbound/target-speeds.js';
import { Gate } from './adaptive/gate.js';
import { Outage } from './adaptive/outage.js';
import { Pacer } from './adaptive/pacer.js';
import { Silence } from './adaptive/silence.js';
import { Breaker } from './breaker.js';
import { Budget } from './budget.js';
import { Slots } from './concurrency.js';
import { FIXED_HEDGE, Hedger } from './hedge.js';
import { Latency } from './latency.js';
import { CAUSES } from './obstacles.js';
import type { Part } from './part.js';
import { Quota } from './rate-limit.js';
import { type Announce, type BreakerState, Refusal } from './refusal.js';
import type { Ticket } from './ticket.js';

/** What the calls of one name and partition share. Each part is made when a call first needs it. */
export class Dependency {
  readonly parts: Part[] = [];
  /** The pool that the latest call had. */
  pool: TargetPool<unknown> | undefined;
  private calls = 0;
  private readonly byKind = new Map<object, Map<string | number, Part>>();

  constructor(
    readonly name: string,
    readonly partition: string | undefined,
    private readonly announce: Announce,
  ) {}

  get isLive(): boolean {
    return this.calls > 0 || this.parts.some((part) => part instanceof Quota && part.isLive);
  }

  get refusals(): BreakerState[] {
    return this.parts.flatMap(({ refusal }) => refusal?.state ?? []);
  }

  get cause(): Error | undefined {
    if (!this.parts.some((part) => part.cause)) return undefined;
    return CAUSES.find((cause) => this.parts.some((part) => part.cause === cause));
  }

  /**
   * The parts that a call meets, in order. `adaptive` holds a call before it takes a shared slot or turn. It learns
   * apart for deadlines that round to another power of two: lookups with 300 ms say nothing of exports with 30 s.
   * A call that is nested under its own name has its own breaker and limit, or it would wait for its outer call.
   */
  enter({ policy }: CallView, outers: readonly Ticket[]): { parts: Part[]; latency: Latency } {
    const { adaptive, breaker, budget, hedge, maxConcurrent = Infinity, rateLimit } = policy;
    const kind = `${Math.round(Math.log2(policy.deadline))} ${outers.length}`;
    const depth = outers.filter(({ call }) => call.policy.breaker).length;
    const latency = this.part(Latency, kind);
    const outage = adaptive && this.part(Outage, kind);
    const parts = [
      latency,
      breaker && this.part(Breaker, depth, new Refusal(this.announce)),
      typeof hedge === 'number' ? FIXED_HEDGE : (hedge ?? adaptive) && this.part(Hedger, kind),
      outage,
      outage && this.part(Pacer, kind, outage),
      budget && this.part(Budget, 0),
      outage && this.part(Silence, kind, outage, new Refusal(this.announce)),
      outage && this.part(Gate, kind, outage),
      maxConcurrent < Infinity && this.part(Slots, 0),
      rateLimit && this.part(Quota, 0),
      outage && policy.targets && this.part(TargetSpeeds, kind),
    ];
    this.calls++;
    this.pool = (policy.targets as TargetPool<unknown> | undefined) ?? this.pool;
    return { parts: parts.filter(Boolean) as Part[], latency };
  }

  leave(): void {
    this.calls--;
  }

  reset(): void {
    for (const part of [...this.parts, this.pool]) part?.reset?.();
  }

  private part<P extends Part, A extends unknown[]>(
    Type: new (...args: A) => P,
    kind: string | number,
    ...args: A
  ): P {
    const all = this.byKind.get(Type) ?? this.byKind.set(Type, new Map()).get(Type)!;
    if (all.has(kind)) return all.get(kind) as P;
    const part = new Type(...args);
    all.set(kind, part);
    this.parts.push(part);
    return part;
  }
}
