class Law:
    def accel_mps2(self, view):
        return 0.2 * (view.gap_m - 6) + view.front_speed_mps - view.speed_mps
