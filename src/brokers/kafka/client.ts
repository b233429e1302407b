// The versions are those that every Kafka from 2.1 on has.
export {
  Connection,
  createAPI,
  findCoordinatorV2,
  listOffsetsV4,
  metadataV7,
  offsetCommitV4,
  offsetFetchV5,
  produceV7,
  Writer,
} from '@platformatic/kafka';
