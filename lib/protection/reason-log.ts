import { RecentMap } from '../bounds/recent-map.js';
import type { CallView } from '../core/extensions.js';
import { maskName } from '../failures/masking.js';
import { logger, OnceWarner } from '../logging/log.js';

/** A name's reason is logged this often at most, however many partitions it has and however it flaps. */
const QUIET_MS = 10_000;

export function sentenceFor({ message }: Error): string {
  return `Calls are ${message}.`;
}

/** Logs why a name's calls are being held back, and that they no longer are. */
export class ReasonLog {
  private readonly said = new RecentMap<{ cause: Error | undefined; by: object; at: number }>();
  private readonly warner = new OnceWarner();

  /** A change that comes too soon is logged with the first call after the quiet time, if it still holds. */
  note(dependency: { name: string; cause: Error | undefined }): void {
    const { name } = dependency;
    const said = this.said.get(name);
    if (said && performance.now() < said.at + QUIET_MS) return;
    const { cause } = dependency;
    // One partition's calm says nothing of another's trouble.
    if (cause === said?.cause || (!cause && said?.by !== dependency)) return;
    this.said.set(name, { cause, by: dependency, at: performance.now() });
    logger.log(
      `${maskName(name)}: ${cause ? sentenceFor(cause) : 'Calls are no longer held back.'}`,
    );
  }

  suggestHedge(call: CallView): void {
    const { name, policy, caller } = call;
    const isUndecided = policy.adaptive && policy.hedge === undefined && caller.request !== 'read';
    if (!isUndecided || !call.canOverlap()) return;
    this.warner.warn(
      `An attempt of "${maskName(name)}" got no answer in time. By itself, adaptive hedges only HTTP reads. If this work is safe to run twice at once, set hedge: true, so that a second attempt can answer. If not, hedge: false ends this warning.`,
    );
  }
}
