apiVersion: v2
name: tickets
description: Stands for a third party's chart. It knows nothing of the operator.
version: 1.0.0
