export { connect, credentials } from 'amqplib';
