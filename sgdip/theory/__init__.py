"""What is known about a method without sampling it. All of it works in the basis of the right singular vectors of A.

There are two parts. The forecast is rough and cheap, and plans a cell's runs:

    forecast.py    the `Plan`: which rank holds up to each step, and a lower bound on the later errors
    plans.py       how the forecast is applied to each method

The moments are accurate, and are the exact engine. They also sharpen the forecast for plain SGD:

    moments.py     the recursion for the mean and the covariance of SGD, and its integrator
    covariance.py  the entries of the covariance that are kept, and the linear map that couples them
    strides.py     the integrator's strides of many steps, and the control of their length

Both use filters.py, for the closed form of the mean iterate.
"""
