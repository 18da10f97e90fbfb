format: 1
description: Ten cars on the ring, of which the third and the seventh have a human driver and no radio.
fleet: {size: 10, humans: [2, 6]}
