// The versions are those that every Kafka from 2.1 on has, but for metadataV12.
export {
  apiVersionsV1,
  Connection,
  createAPI,
  findCoordinatorV2,
  listOffsetsV4,
  metadataV7,
  metadataV12,
  offsetCommitV4,
  offsetFetchV5,
  produceV7,
  Writer,
} from '@platformatic/kafka';
