import { offerSharedRabbitmq } from '../brokers/shared.ts';

export default function setup() {
  return offerSharedRabbitmq();
}
