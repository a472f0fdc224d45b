import type { Policy } from '../options/policy.js';
import { NO_SLOT } from './obstacles.js';
import type { Decision, Ticket } from './ticket.js';
import { WaitingRoom } from './waiting-room.js';

/**
 * `maxConcurrent`. A slot is held for one attempt, not through the pauses. A nested attempt borrows that
 * of the one around it, which could otherwise hold the very slot that it waits for.
 */
export class Slots extends WaitingRoom {
  inFlight = 0;
  protected readonly reason = NO_SLOT;
  private latest: Policy | undefined;
  /** Who shares each attempt's slot: first the one that took it, then each borrower from the one before. */
  private readonly chains = new Map<Ticket, Ticket[]>();
  /** Nested attempts that wait for a loan, or for any other slot. */
  private readonly borrowers = new Map<Ticket, Ticket[]>();

  get limit(): number {
    return this.latest?.maxConcurrent ?? Infinity;
  }

  override admit(ticket: Ticket): Decision {
    this.latest = ticket.call.policy;
    this.handOut();
    const lender = ticket.outers.find((outer) => this.chains.has(outer));
    if (!lender) return super.admit(ticket);
    const chain = this.chains.get(lender)!;
    if (chain.at(-1) === lender) return this.take(ticket, chain);
    if (!this.borrowers.has(lender)) this.borrowers.set(lender, []);
    this.borrowers.get(lender)!.push(ticket);
    return super.admit(ticket);
  }

  override leave(ticket: Ticket): void {
    const chain = this.chains.get(ticket);
    this.chains.delete(ticket);
    this.borrowers.delete(ticket);
    chain?.splice(chain.indexOf(ticket), 1);
    if (chain?.length === 0) this.inFlight--;
    else if (chain) this.lendAgain(chain);
    this.handOut();
  }

  protected waitMs(ticket: Ticket): number {
    return this.inFlight < ticket.policyBeside(this.latest!).maxConcurrent! ? 0 : Infinity;
  }

  protected override take(ticket: Ticket, chain: Ticket[] = []): void {
    if (chain.push(ticket) === 1) this.inFlight++;
    this.chains.set(ticket, chain);
  }

  private lendAgain(chain: Ticket[]): void {
    for (let next; (next = this.borrowers.get(chain.at(-1)!)?.shift());) {
      if (next.room !== this) continue;
      this.take(next, chain);
      return next.go();
    }
  }
}
