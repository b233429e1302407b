# Generated from src/api by `npm run generate`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: celerybrokers.celery-operator.dev
spec:
  group: celery-operator.dev
  scope: Namespaced
  names:
    kind: CeleryBroker
    listKind: CeleryBrokerList
    singular: celerybroker
    plural: celerybrokers
    shortNames:
      - cbroker
    categories:
      - celery
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Ready
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].status
        - name: Transport
          type: string
          jsonPath: .status.transport
        - name: Address
          type: string
          jsonPath: .status.address
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
        - name: Message
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].message
          priority: 1
      schema:
        openAPIV3Schema:
          type: object
          required:
            - spec
          properties:
            apiVersion:
              type: string
            kind:
              type: string
            metadata:
              type: object
            spec:
              type: object
              x-kubernetes-validations:
                - rule: "[has(self.url), has(self.urlFrom)].filter(x, x).size() == 1"
                  message: set exactly one of url and urlFrom
                - rule: "!has(self.env) || !has(self.urlFrom)"
                  message: env fills in url, and nothing in urlFrom; remove one of the two
                  fieldPath: .env
                - rule: "!has(self.pollInterval) || (timestamp(int('0' + self.pollInterval.substring(0, self.pollInterval.contains('d') ? self.pollInterval.indexOf('d') : 0)) * 86400) - timestamp(0) + duration('0s' + self.pollInterval.substring(self.pollInterval.indexOf('d') + 1))) <= duration('5m')"
                  message: must be at most 5m
                  fieldPath: .pollInterval
              description: What you ask for.
              properties:
                url:
                  description: The broker URL as Celery takes it, such as redis://redis:6379/0. A short host name means a Service in this namespace. For a password, use urlFrom, or $(NAME) with env.
                  type: string
                  minLength: 1
                  maxLength: 4096
                urlFrom:
                  description: The URL, from a Secret. Workers get it by reference; it is never copied.
                  type: object
                  required:
                    - secretKeyRef
                  properties:
                    secretKeyRef:
                      type: object
                      required:
                        - name
                        - key
                      description: One key of a Secret.
                      properties:
                        name:
                          type: string
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                          description: The name of a Secret in this namespace.
                        key:
                          type: string
                          minLength: 1
                          maxLength: 253
                          description: The key in that Secret.
                env:
                  description: Variables for $(NAME) in url, written and expanded as on a container. Workers get them by reference.
                  maxItems: 64
                  type: array
                  x-kubernetes-validations:
                    - rule: self.all(a, self.exists_one(b, b.name == a.name))
                      message: each name may be used once
                  items:
                    type: object
                    required:
                      - name
                    x-kubernetes-validations:
                      - rule: "!has(self.value) || !has(self.valueFrom)"
                        message: set value or valueFrom, not both
                    properties:
                      name:
                        type: string
                        maxLength: 200
                        pattern: ^[-._a-zA-Z][-._a-zA-Z0-9]*$
                        description: The NAME in $(NAME).
                      value:
                        description: Its value, which may use the variables before it.
                        type: string
                        maxLength: 4096
                      valueFrom:
                        description: Where its value is kept.
                        type: object
                        x-kubernetes-validations:
                          - rule: "[has(self.secretKeyRef), has(self.configMapKeyRef)].filter(x, x).size() == 1"
                            message: set exactly one of secretKeyRef and configMapKeyRef
                        properties:
                          secretKeyRef:
                            description: One key of a Secret.
                            type: object
                            required:
                              - name
                              - key
                            properties:
                              name:
                                type: string
                                maxLength: 253
                                pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                                description: The name of a Secret in this namespace.
                              key:
                                type: string
                                minLength: 1
                                maxLength: 253
                                description: The key in that Secret.
                              optional:
                                description: If the key is missing, the variable is not set, and that is no error by itself.
                                type: boolean
                          configMapKeyRef:
                            description: One key of a ConfigMap.
                            type: object
                            required:
                              - name
                              - key
                            properties:
                              name:
                                type: string
                                maxLength: 253
                                pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                                description: The name of a ConfigMap in this namespace.
                              key:
                                type: string
                                minLength: 1
                                maxLength: 253
                                description: The key in that ConfigMap.
                              optional:
                                description: If the key is missing, the variable is not set, and that is no error by itself.
                                type: boolean
                configureWorkers:
                  description: "False: workers keep the URL, transport options and TLS settings that their app works out, and this resource only tells the operator where the broker is. True unless set."
                  type: boolean
                transportOptions:
                  description: Celery's broker_transport_options, such as global_keyprefix or visibility_timeout. The operator reads the broker with them, and workers get them merged over the app's.
                  type: object
                  x-kubernetes-preserve-unknown-fields: true
                transportOptionsFrom:
                  description: More transport options, as a JSON object in a Secret. Each replaces the one of its name in transportOptions.
                  type: object
                  required:
                    - secretKeyRef
                  properties:
                    secretKeyRef:
                      type: object
                      required:
                        - name
                        - key
                      description: One key of a Secret.
                      properties:
                        name:
                          type: string
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                          description: The name of a Secret in this namespace.
                        key:
                          type: string
                          minLength: 1
                          maxLength: 253
                          description: The key in that Secret.
                pollInterval:
                  description: The least time between readings of the queues, for a broker that bills by the command. A pool can wake that much later. Unless set, it is from 0.1s on Redis to 5s on SQS.
                  type: string
                  maxLength: 40
                  x-kubernetes-validations:
                    - rule: self != '' && self.matches('^(?:([0-9]{1,4})d)?(?:([0-9]{1,5})h)?(?:([0-9]{1,7})m)?(?:([0-9]{1,9})s)?(?:([0-9]{1,9})ms)?$')
                      message: must be whole numbers with units, largest first, such as 500ms, 90s, 1h30m or 2d
                sharedWith:
                  description: Other namespaces whose resources may change this server through the operator. A server that asks for no login, and is a Service of this namespace, is otherwise this namespace's alone.
                  maxItems: 256
                  type: array
                  items:
                    type: string
                    maxLength: 63
                    pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                tls:
                  description: A private CA and a client certificate for rediss, amqps, Sentinel, PostgreSQL or Kafka.
                  type: object
                  properties:
                    secretName:
                      description: A Secret in this namespace with ca.crt, or tls.crt and tls.key, or all three. It is mounted in the workers. With rediss and amqps it may be left out, to set only verifyHostName for the operator.
                      type: string
                      maxLength: 253
                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                    verifyHostName:
                      default: true
                      description: Whether the certificate must be for the host that is dialled.
                      type: boolean
            status:
              description: What the operator sees. Only it writes here.
              type: object
              properties:
                observedGeneration:
                  description: The generation that this status describes.
                  type: integer
                conditions:
                  description: Ready says whether it works, and if not, what to do.
                  type: array
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - type
                  items:
                    type: object
                    required:
                      - type
                      - status
                      - reason
                      - message
                      - lastTransitionTime
                    properties:
                      type:
                        type: string
                        description: What the condition is about.
                      status:
                        type: string
                        enum:
                          - "True"
                          - "False"
                          - Unknown
                        description: Whether it holds.
                      reason:
                        type: string
                        description: The cause, as one word.
                      message:
                        type: string
                        description: The cause, and what to do about it.
                      lastTransitionTime:
                        type: string
                        description: When the status last changed.
                      observedGeneration:
                        description: The generation that it was worked out from.
                        type: integer
                transport:
                  description: The kind of broker.
                  type: string
                address:
                  description: Where it is, without credentials.
                  type: string
                owner:
                  description: NAMESPACE/NAME of the CeleryBroker whose server this is, if that is another namespace's.
                  type: string
                secretOptions:
                  description: Whom the options of transportOptionsFrom are for. Workers never get the operator's key.
                  type: string
                  enum:
                    - ForWorkers
                    - ForOperator
                    - Mixed
                secrets:
                  description: What the operator last saw in the Secrets, to tell when they change.
                  type: object
                  required:
                    - references
                    - fingerprint
                  properties:
                    references:
                      type: string
                      description: A hash of the names of the Secrets and their keys.
                    fingerprint:
                      type: string
                      description: An HMAC of their contents, keyed with the Secrets' UIDs.
                    unproven:
                      description: The contents have changed, and have not been seen to work yet.
                      type: boolean
                secretsRotatedAt:
                  description: When changed Secrets were last seen to work. Each new value replaces the workers.
                  type: string
          description: A message broker that Celery apps in this namespace use.
