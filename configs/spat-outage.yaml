format: 1
description: The ring, with all signal timing lost from 30 s to 120 s.
faults:
  - {at_s: 30, for_s: 90, loss: 1, messages: [SPaT]}
