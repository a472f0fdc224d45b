import { isDeepStrictEqual } from 'node:util';
import { RecentMap } from '../bounds/recent-map.js';
import type { CallView } from '../core/extensions.js';
import { maskName } from '../failures/masking.js';
import { logger } from '../logging/log.js';

/** The options whose calls count into one record, which two settings would read differently. */
const SHARED = ['breaker', 'rateLimit'] as const;

/** Warns, once a name, when its calls share state and disagree about the settings. */
export class Conflicts {
  private readonly firstSeen = new WeakMap<object, Record<string, object>>();
  private readonly warned = new RecentMap<true>();

  check({ name, policy }: CallView, state: object): void {
    for (const option of SHARED) {
      const settings = policy[option];
      if (!settings || policy.isOverridden) continue;
      if (!this.firstSeen.has(state)) this.firstSeen.set(state, {});
      const first = (this.firstSeen.get(state)![option] ??= settings);
      if (this.warned.has(`${option} ${name}`) || isDeepStrictEqual(first, settings)) continue;
      this.warned.set(`${option} ${name}`, true);
      logger.warn(
        `Calls named "${maskName(name)}" share one ${option} but have different settings: ${show(first)} and ${show(settings)}. Give them the same settings, or names of their own.`,
      );
    }
  }
}

function show(settings: object): string {
  const set = Object.entries(settings).filter(([, value]) => value !== Infinity);
  return `{ ${set.map(([key, value]) => `${key}: ${value}`).join(', ')} }`;
}
