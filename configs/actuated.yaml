format: 1
description: The ring with actuated signals, whose SPaT gives only the earliest and the latest end of each phase.
signals:
  - {at_m: 220, green_s: 8, max_green_s: 18, amber_s: 3, red_s: 12, max_red_s: 22, first_green_s: 20}
  - {at_m: 420, green_s: 8, max_green_s: 18, amber_s: 3, red_s: 6, max_red_s: 14, first_green_s: 0}
  - {at_m: 580, green_s: 8, max_green_s: 20, amber_s: 3, red_s: 12, max_red_s: 22, first_green_s: 20}
