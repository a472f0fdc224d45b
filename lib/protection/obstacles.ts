import type { Admission } from '../core/extensions.js';
import { withoutStack } from '../failures/errors.js';

/** Why calls are held, the gravest first: the cause of their give-ups, and the `reason` in the status and the log. */
export const CAUSES: Error[] = [];

function heldBack(message: string): Error {
  CAUSES.push(withoutStack(() => Object.assign(new Error(message), { name: 'HeldBack' })));
  return Object.freeze(CAUSES.at(-1)!);
}

export const OPENED_BY_HAND = heldBack('held open by hand, with RetryWithinControl.open()');
export const BROKEN = heldBack('refused by the breaker, since earlier calls gave up');
export const SILENT = heldBack('held back by adaptive, since the dependency has stopped answering');
export const OVERLOADED = heldBack('held back by adaptive, since the dependency is overloaded');
export const ON_TRIAL = heldBack('held back by adaptive, to see if the dependency has a queue');
export const FAILING = heldBack('held back by adaptive, since the dependency fails every attempt');
export const FULL = heldBack('held back by adaptive, since the dependency has no room for retries');
export const ASKED_TO_WAIT = heldBack("held back by the server's Retry-After");
export const NO_TURN = heldBack('held back by rateLimit, since its quota was used up');
export const NO_SLOT = heldBack('held back by maxConcurrent, since every slot was taken');
export const NO_BUDGET = heldBack('held back by budget, since its retries were used up');

/** A hedge never waits for a limit. It is left out, and the call goes on with what it has. */
export const NO_HEDGE: Admission = { refusal: 'max-attempts' };
