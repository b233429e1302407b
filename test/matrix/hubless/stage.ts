import type { StageOptions } from '../../integration/worker/stage.ts';
import { HUBLESS_CLIENTS, type TestBroker } from '../../support/brokers/hubless.ts';

/** A stage's variant names a broker, which is passed over for this one. */
export function optionsFor(
  { url, transportOptions }: Omit<TestBroker, keyof AsyncDisposable>,
  more: object = {},
  settings: object = {},
): StageOptions {
  return {
    brokerUrl: url,
    extras: HUBLESS_CLIENTS,
    settings: { broker_transport_options: { ...transportOptions, ...more }, ...settings },
  };
}
