import type { Provider, Type } from '@nestjs/common';
import { ModuleRef, ModulesContainer } from '@nestjs/core';
import { AlertNotifier } from '../alerts/alert.js';
import { AlertService } from '../alerts/alert.service.js';
import { NotifierList } from '../alerts/notifiers/notifier-list.js';
import { TargetAlerts } from '../alerts/target-alerts.js';
import { RetryWithinControl } from '../control/retry-within.control.js';
import { Engine } from '../core/engine.js';
import { Namesakes } from '../entrypoints/neighbours/namesakes.js';
import { RetryWithinInterceptor } from '../entrypoints/retry-within.interceptor.js';
import { RetryWithinService } from '../entrypoints/retry-within.service.js';
import { DeadlockWarning } from '../observability/deadlock-warning.js';
import { EventStream } from '../observability/event-stream.js';
import { LostWorkLog } from '../observability/lost-work-log.js';
import { RepeatWarning } from '../observability/repeat-warning.js';
import { ResultWarning } from '../observability/result-warning.js';
import { RetryLog } from '../observability/retry-log.js';
import { DEADLINE_HEADER } from '../outbound/deadline-header.js';
import { Protection } from '../protection/protection.js';
import { LastResults } from '../stale/last-results.js';
import { MODULE_OPTIONS, withFeaturePolicies } from './feature.module.js';
import { Lifecycle } from './lifecycle.js';
import {
  isClass,
  type ModuleSettings,
  readModuleOptions,
  type RetryWithinModuleOptions,
} from './retry-within.options.js';

const SETTINGS = Symbol('RetryWithinModule.settings');

export const EXPORTS = [
  RetryWithinService,
  RetryWithinControl,
  RetryWithinInterceptor,
  AlertNotifier,
  AlertService,
  Engine,
  DEADLINE_HEADER,
];

/** Notifier classes that are known before the boot become providers, with lifecycle hooks. */
export function createProviders(notifier?: RetryWithinModuleOptions['notifier']): Provider[] {
  const notifiers = [notifier].flat().filter(Boolean);
  const notifierClasses = notifiers.filter(isClass);
  return [
    ...notifierClasses,
    RetryWithinService,
    RetryWithinControl,
    RetryWithinInterceptor,
    EventStream,
    LostWorkLog,
    {
      provide: SETTINGS,
      inject: [MODULE_OPTIONS, ModulesContainer],
      useFactory: (options: unknown, modules: ModulesContainer) =>
        readModuleOptions(options, (own) => withFeaturePolicies(own, modules)),
    },
    {
      provide: DEADLINE_HEADER,
      inject: [SETTINGS],
      useFactory: (settings: ModuleSettings) => settings.deadlineHeader,
    },
    Protection,
    {
      provide: Engine,
      inject: [SETTINGS, EventStream, Protection, ModulesContainer, LostWorkLog],
      useFactory: (
        settings: ModuleSettings,
        events: EventStream,
        protection: Protection,
        modules: ModulesContainer,
        lostWork: LostWorkLog,
      ) => {
        const lastResults = new LastResults(new Namesakes(modules));
        const extras = {
          inTransaction: settings.inTransaction,
          heldOpen: protection.heldOpen,
          lastResults,
          keepsReplies: settings.alerts.details,
        };
        const engine = new Engine(settings.policies, protection.guardsFor, extras);
        engine.listen(lastResults);
        engine.listen(events);
        engine.listen(new RetryLog());
        engine.listen(new DeadlockWarning());
        engine.listen(new RepeatWarning());
        engine.listen(new ResultWarning());
        engine.listen(lostWork);
        protection.changes$.subscribe((change) => events.breakerChanged(change));
        return engine;
      },
    },
    // An alias, or Nest would run the one instance's hooks twice.
    notifierClasses.length === 1 && notifiers.length === 1
      ? { provide: AlertNotifier, useExisting: notifierClasses[0] }
      : notifiersProvider(notifierClasses),
    {
      provide: AlertService,
      inject: [SETTINGS, AlertNotifier, Engine, EventStream],
      useFactory: (
        settings: ModuleSettings,
        notifier: AlertNotifier,
        engine: Engine,
        events: EventStream,
      ) => {
        const alerts = new AlertService(notifier, settings.alerts);
        alerts.deliveries$.subscribe((delivery) => events.delivered(delivery));
        engine.listen(alerts);
        engine.listen(new TargetAlerts(alerts));
        return alerts;
      },
    },
    {
      provide: Lifecycle,
      inject: [Engine, AlertService],
      useFactory: (engine: Engine, alerts: AlertService) => {
        const lifecycle = new Lifecycle();
        // An error during the boot ends the process, which would take its alert with it.
        lifecycle.beforeBoot.push(() => {
          engine.holdError = async (error) => {
            if (engine.holdError) await alerts.settledAtBoot();
            throw error;
          };
        });
        lifecycle.afterBoot.push(() => (engine.holdError = undefined));
        // Any later, a provider that awaits its call in onModuleDestroy would hold the close up.
        lifecycle.beforeShutdown.push(
          () => engine.close(),
          () => alerts.flush(),
        );
        return lifecycle;
      },
    },
  ];
}

function notifiersProvider(provided: Type<AlertNotifier>[]): Provider {
  return {
    provide: AlertNotifier,
    inject: [SETTINGS, ModuleRef, ...provided],
    useFactory: async (settings: ModuleSettings, ref: ModuleRef, ...made: AlertNotifier[]) => {
      const notifiers = await Promise.all(
        settings.notifier.map((one) =>
          isClass(one) ? (made[provided.indexOf(one)] ?? ref.create(one)) : one,
        ),
      );
      return notifiers.length === 1 ? notifiers[0] : new NotifierList(notifiers);
    },
  };
}
