"""Vehicles: groups whose axes are wheels.

    Vehicle -> Pilot -> a motion (Cruise, Trip or Journey) -> joint rates -> Stream -> the wheels
                                  ^-- Odometry <-------------------------------------------'

Inside this package everything is in metres, radians and seconds, and a place or a velocity in the plane is
a complex number. In the vehicle's own frame, real is forwards and imaginary is to the left.
"""
