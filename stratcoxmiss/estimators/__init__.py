"""The three methods of fitting, each as a likelihood to maximise and a covariance to go with it."""
