/** What one kind of broker can do. Code outside its folder goes by these, and never by its name. */
export interface Abilities {
  /** It takes a CeleryBroker's `tls`. */
  tls: boolean;
  /** How many ETA messages in a queue it can report as `due`. Absent: none. */
  visibleEtaLimit?: number;
  /** The broker itself drops a message whose place in its series has been reached. */
  exactlyOnce: boolean;
  /** `locate` can tell one message from another, and not only see that a queue is empty. */
  seesMessages: boolean;
  /** It has queue arguments, and with them types, priorities and dead-lettering. */
  queueArguments: boolean;
  /** A message that is not acknowledged returns by way of its exchange's bindings. */
  restoresThroughBindings: boolean;
}
