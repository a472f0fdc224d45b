import type { Ticket } from '../ticket.js';

/** A verdict needs this many attempts and answers. After `most` answers and as many failures, the count starts afresh. */
const SAMPLE = { attempts: 32, answers: 10, most: 64 };
/** In standard errors: a difference that cannot be chance, and one that is as good as none. */
const DIFFERENCE = { sure: 3.5, none: 1.25 };
/** When this few succeed, it is dear to hold retries in error, so a few answers that show no difference end it. */
const SCARCE = { share: 0.3, difference: 0.6 };
/** The usual gap follows about this many attempts. */
const MEMORY = 8;

/**
 * Tells a dependency that is full from one that fails at random. A full one has room only once it has
 * had time to finish something, so an attempt that follows close on another fails more often.
 */
export class Crowding {
  isFull = false;
  private readonly followers = new WeakSet<Ticket>();
  private usualGapMs = 0;
  private lastSentAt = 0;
  private close = { attempts: 0, answers: 0 };
  private apart = { attempts: 0, answers: 0 };

  noteSent(ticket: Ticket): void {
    const gapMs = ticket.attempt.startedAt - this.lastSentAt;
    if (gapMs <= this.usualGapMs / 2) this.followers.add(ticket);
    this.lastSentAt += gapMs;
    this.usualGapMs += (gapMs - this.usualGapMs) / MEMORY;
  }

  hear(isAnswer: boolean, ticket: Ticket): void {
    const { close, apart } = this;
    const group = this.followers.has(ticket) ? close : apart;
    group.attempts++;
    if (isAnswer) group.answers++;
    const attempts = close.attempts + apart.attempts;
    const answers = close.answers + apart.answers;
    if (attempts < SAMPLE.attempts || answers < SAMPLE.answers) return;
    const share = answers / attempts;
    const error = Math.sqrt(share * (1 - share) * (1 / close.attempts + 1 / apart.attempts));
    const difference = (apart.answers / apart.attempts - close.answers / close.attempts) / error;
    const isScarce = this.isFull && share < SCARCE.share;
    if (difference >= DIFFERENCE.sure) this.isFull = true;
    else if (isScarce && !(difference >= SCARCE.difference)) this.isFull = false;
    else if (Math.min(answers, attempts - answers) < SAMPLE.most) return;
    // While most attempts succeed, holding retries costs nothing, and hides the difference.
    else if (share < 1 / 2 && !(difference >= DIFFERENCE.none)) this.isFull = false;
    this.close = { attempts: 0, answers: 0 };
    this.apart = { attempts: 0, answers: 0 };
  }
}
