export { SQS } from '@aws-sdk/client-sqs';
export { AssumeRoleCommand, STSClient } from '@aws-sdk/client-sts';
