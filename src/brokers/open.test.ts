import { expect, test } from 'vitest';
import { systemClock as clock } from '../time/clock.ts';
import { openBroker } from './open.ts';

const open = (url: string, transportOptions = {}) => openBroker({ url, transportOptions, clock });

test.each([
  ['redis://:a/b@cache', {}, 'InvalidUrl', '%2F'],
  ['amqps://mq?login_method=EXTERNAL', {}, 'InvalidUrl', 'login_method'],
  ['mongodb://db/tasks', {}, 'UnsupportedTransport', 'mongodb://'],
  ['gcpubsub://projects/shop', {}, 'IdentityNotAllowed', 'operator_key'],
  ['gcpubsub://projects/shop\n', {}, 'InvalidUrl', 'white space'],
  ['gcpubsub://shop', {}, 'InvalidUrl', 'projects/PROJECT_ID'],
  ['pgmq://db/shop?sslmode=require', {}, 'InvalidUrl', 'conn_string'],
  ['pgmq://db/shop', { queue_name_prefix: 1 }, 'InvalidOptions', 'queue_name_prefix'],
  ['sentinel://watch', {}, 'InvalidOptions', 'master_name'],
  ['sentinel://watch', { master_name: 'm', sentinel_kwargs: [] }, 'InvalidOptions', 'a map'],
  ['redis://cache', { visibility_timeout: '60' }, 'InvalidOptions', 'visibility_timeout'],
  ['redis://cache', { priority_steps: [] }, 'InvalidOptions', 'priority_steps'],
  ['redis://cache', { priority_steps: [0, '3'] }, 'InvalidOptions', 'priority_steps'],
  ['redis://cache', { global_keyprefix: 1 }, 'InvalidOptions', 'global_keyprefix'],
])('%s with %j is refused as %s', (url, options, reason, words) => {
  expect(() => open(url, options)).toThrow(
    expect.objectContaining({ reason, message: expect.stringContaining(words) }),
  );
});

test.each([
  ['redis://user:secret@[::1]/2', '[::1]:6379/2'],
  ['amqp://user:secret@a/shop;amqp://user:secret@b', 'a:5672/shop;b:5672/shop'],
  ['pgmq://user:secret@db', 'db:5432/postgres'],
  ['kafka://user:secret@a:1;confluentkafka://b', 'a:1;b:1'],
  ['zookeeper://a:1//apps/shop/;zookeeper://b', 'a:1/apps/shop;b:2181/apps/shop'],
])('the address of %s has no login', (url, address) => {
  expect(open(url).address).toBe(address);
});
