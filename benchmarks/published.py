"""Figures quoted from León-López et al. (2025), Tables 1 to 5: means over 100 of the authors' own images."""

# Mean, standard deviation and RMSE of c2, for the background and then the disc.
C2_KNOWN_LABELS = {
    "weak": [(-0.032, 0.005, 0.013), (-0.014, 0.003, 0.010)],
    "k2": [(-0.034, 0.005, 0.015), (-0.087, 0.016, 0.018)],
    "strong": [(-0.034, 0.004, 0.015), (-0.184, 0.028, 0.032)],
}
C2_ESTIMATED_LABELS = {
    "weak": [(-0.041, 0.014, 0.025), (-0.023, 0.013, 0.022)],
    "k2": [(-0.033, 0.006, 0.014), (-0.113, 0.025, 0.041)],
    "strong": [(-0.037, 0.011, 0.020), (-0.238, 0.058, 0.069)],
}
# Dice of each class and, for two classes, the error in percent.
SCORES = {
    "weak": {"leaders": (0.649, 0.487, 39.4)},
    "strong": {"leaders": (0.940, 0.816, 9.0)},
    "k2": {
        "leaders": (0.909, 0.752, 13.2),
        "kmeans-gamrf": (0.843, 0.567, 22.8),
        "kmeans-mf": (0.745, 0.539, 32.2),
        "kmeans-feat": (0.643, 0.383, 44.2),
        "kmeans-gabor": (0.683, 0.443, 39.6),
        "fseg": (0.637, 0.416, 44.6),
        "Mask R-CNN": (0.813, 0.300, 28.5),
        "SAM": (0.196, 0.458, 62.7),
    },
    "k3": {
        "leaders": (0.846, 0.408, 0.494),
        "kmeans-gamrf": (0.846, 0.328, 0.439),
        "kmeans-mf": (0.669, 0.230, 0.390),
        "kmeans-feat": (0.505, 0.219, 0.139),
        "kmeans-gabor": (0.515, 0.353, 0.210),
        "fseg": (0.557, 0.322, 0.198),
        "Mask R-CNN": (0.765, 0.093, 0.037),
        "SAM": (0.547, 0.282, 0.016),
    },
}
PSRF = 1.0009
