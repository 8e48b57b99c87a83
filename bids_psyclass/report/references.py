"""The works that reports cite, as text and as BibTeX."""

import re
from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Work:
    authors: str  #: as "Surname AB, Surname C", ending in "et al." where there are more
    year: int | None
    title: str
    journal: str = ""
    place: str = ""  #: as "volume:pages"
    doi: str = ""

    @property
    def _names(self) -> list[tuple[str, str]]:
        names = (name.rpartition(" ") for name in self.authors.removesuffix(", et al.").split(", "))
        return [(surname, initials) for surname, _, initials in names]

    @property
    def label(self) -> str:
        """How the text cites it."""
        surnames = [surname for surname, _ in self._names]
        is_few = len(surnames) < 3 and not self.authors.endswith("et al.")
        return f"{' and '.join(surnames) if is_few else f'{surnames[0]} et al.'} {self.year or 'n.d.'}"

    def __str__(self) -> str:
        parts = [f"{self.authors} ({self.year or 'n.d.'})", self.title, f"{self.journal} {self.place}".strip()]
        return ". ".join(filter(None, parts)) + "." + (f" doi:{self.doi}" if self.doi else "")

    def bibtex(self) -> str:
        names = [f"{surname}, {' '.join(f'{letter}.' for letter in initials)}" for surname, initials in self._names]
        volume, _, pages = self.place.partition(":")
        fields = {
            "author": " and ".join(names + ["others"] * self.authors.endswith("et al.")),
            "title": f"{{{self.title}}}",
            "journal": self.journal,
            "year": self.year,
            "volume": volume,
            "pages": pages.replace("–", "--"),
            "doi": self.doi,
        }
        key = re.sub("[^a-z]", "", self._names[0][0].lower()) + str(self.year or "")
        lines = "".join(f"  {name} = {{{value}}},\n" for name, value in fields.items() if value)
        return f"@{'article' if self.journal else 'misc'}{{{key},\n{lines}}}\n"


# fmt: off
WORKS = {
    "mne": Work("Gramfort A, et al.", 2013, "MEG and EEG data analysis with MNE-Python",
                "Frontiers in Neuroscience", "7:267", "10.3389/fnins.2013.00267"),
    "sklearn": Work("Pedregosa F, et al.", 2011, "Scikit-learn: machine learning in Python",
                    "Journal of Machine Learning Research", "12:2825–2830"),
    "scipy": Work("Virtanen P, et al.", 2020, "SciPy 1.0: fundamental algorithms for scientific computing in Python",
                  "Nature Methods", "17:261–272", "10.1038/s41592-019-0686-2"),
    "splines": Work("Perrin F, Pernier J, Bertrand O, Echallier JF", 1989,
                    "Spherical splines for scalp potential and current density mapping",
                    "Electroencephalography and Clinical Neurophysiology", "72:184–187"),
    "picard": Work("Ablin P, Cardoso JF, Gramfort A", 2018,
                   "Faster independent component analysis by preconditioning with Hessian approximations",
                   "IEEE Transactions on Signal Processing", "66:4040–4049"),
    "iclabel": Work("Pion-Tonachini L, Kreutz-Delgado K, Makeig S", 2019,
                    "ICLabel: an automated electroencephalographic independent component classifier, dataset, and "
                    "website", "NeuroImage", "198:181–197"),
    "specparam": Work("Donoghue T, et al.", 2020,
                      "Parameterizing neural power spectra into periodic and aperiodic components",
                      "Nature Neuroscience", "23:1655–1665", "10.1038/s41593-020-00744-x"),
    "imcoh": Work("Nolte G, et al.", 2004,
                  "Identifying true brain interaction from EEG data using the imaginary part of coherency",
                  "Clinical Neurophysiology", "115:2292–2307"),
    "plv": Work("Lachaux JP, Rodriguez E, Martinerie J, Varela FJ", 1999, "Measuring phase synchrony in brain signals",
                "Human Brain Mapping", "8:194–208"),
    "wpli": Work("Vinck M, et al.", 2011,
                 "An improved index of phase-synchronization for electrophysiological data in the presence of "
                 "volume-conduction, noise and sample-size bias", "NeuroImage", "55:1548–1565"),
    "aec": Work("Hipp JF, et al.", 2012,
                "Large-scale cortical correlation structure of spontaneous oscillatory activity",
                "Nature Neuroscience", "15:884–890"),
    "te": Work("Schreiber T", 2000, "Measuring information transfer", "Physical Review Letters", "85:461–464"),
    "clustering": Work("Onnela JP, et al.", 2005, "Intensity and coherence of motifs in weighted complex networks",
                       "Physical Review E", "71:065103"),
    "permen": Work("Bandt C, Pompe B", 2002, "Permutation entropy: a natural complexity measure for time series",
                   "Physical Review Letters", "88:174102"),
    "lzc": Work("Lempel A, Ziv J", 1976, "On the complexity of finite sequences",
                "IEEE Transactions on Information Theory", "22:75–81"),
    "dfa": Work("Peng CK, et al.", 1994, "Mosaic organization of DNA nucleotides", "Physical Review E", "49:1685–1689"),
    "microstates": Work("Pascual-Marqui RD, Michel CM, Lehmann D", 1995,
                        "Segmentation of brain electrical activity into microstates: model estimation and validation",
                        "IEEE Transactions on Biomedical Engineering", "42:658–665"),
    "hedges": Work("Hedges LV", 1981, "Distribution theory for Glass's estimator of effect size and related estimators",
                   "Journal of Educational Statistics", "6:107–128"),
    "max-t": Work("Nichols TE, Holmes AP", 2002,
                  "Nonparametric permutation tests for functional neuroimaging: a primer with examples",
                  "Human Brain Mapping", "15:1–25"),
    "curve": Work("Simonsohn U, Simmons JP, Nelson LD", 2020, "Specification curve analysis",
                  "Nature Human Behaviour", "4:1208–1214"),
    "fdr": Work("Benjamini Y, Hochberg Y", 1995,
                "Controlling the false discovery rate: a practical and powerful approach to multiple testing",
                "Journal of the Royal Statistical Society, Series B", "57:289–300"),
    "holm": Work("Holm S", 1979, "A simple sequentially rejective multiple test procedure",
                 "Scandinavian Journal of Statistics", "6:65–70"),
    "random-effects": Work("DerSimonian R, Laird N", 1986, "Meta-analysis in clinical trials",
                           "Controlled Clinical Trials", "7:177–188"),
    "new-site": Work("Higgins JPT, Thompson SG, Spiegelhalter DJ", 2009,
                     "A re-evaluation of random-effects meta-analysis",
                     "Journal of the Royal Statistical Society, Series A", "172:137–159"),
    "combat": Work("Johnson WE, Li C, Rabinovic A", 2007,
                   "Adjusting batch effects in microarray expression data using empirical Bayes methods",
                   "Biostatistics", "8:118–127"),
    "net-benefit": Work("Vickers AJ, Elkin EB", 2006,
                        "Decision curve analysis: a novel method for evaluating prediction models",
                        "Medical Decision Making", "26:565–574"),
    "tripod": Work("Collins GS, et al.", 2024,
                   "TRIPOD+AI statement: updated guidance for reporting clinical prediction models that use regression "
                   "or machine learning methods", "BMJ", "385:e078378", "10.1136/bmj-2023-078378"),
    "tangent": Work("Barachant A, Bonnet S, Congedo M, Jutten C", 2012,
                    "Multiclass brain-computer interface classification by Riemannian geometry",
                    "IEEE Transactions on Biomedical Engineering", "59:920–928", "10.1109/TBME.2011.2172210"),
    "muchfnet": Work("Wang Z, et al.", 2022,
                     "Automated rest EEG-based diagnosis of depression and schizophrenia using a deep convolutional "
                     "neural network", "IEEE Access", doi="10.1109/ACCESS.2022.3197645"),
    "attention": Work("Xia M, Zhang Y, Wu Y, Wang X", 2023,
                      "An end-to-end deep learning model for EEG-based major depressive disorder classification",
                      "IEEE Access", "11:41337–41347", "10.1109/ACCESS.2023.3270426"),
    "deprnet": Work("Seal A, Bajpai R, Agnihotri J, Yazidi A, Herrera-Viedma E, Krejcar O", 2021,
                    "DeprNet: a deep convolution neural network framework for detecting depression using EEG",
                    "IEEE Transactions on Instrumentation and Measurement", "70:1–13", "10.1109/TIM.2021.3053999"),
    "cnn-lstm": Work("Ay B, et al.", 2019,
                     "Automated depression detection using deep representation and sequence learning with EEG signals",
                     "Journal of Medical Systems", "43:205"),
    "connectivity-cnn": Work("Li X, La R, Wang Y, Hu B, Zhang X", 2020,
                             "A deep learning approach for mild depression recognition based on functional "
                             "connectivity using electroencephalography", "Frontiers in Neuroscience", "14:192"),
    "mcrnn": Work("Yan W, Yu L, Liu D, Sui J, Calhoun VD, Lin Z", 2023,
                  "Multi-scale convolutional recurrent neural network for psychiatric disorder identification in "
                  "resting-state EEG", "Frontiers in Psychiatry", "14:1202049", "10.3389/fpsyt.2023.1202049"),
    "gabor-lstm": Work("Chaturvedi S, Bhageria S", None,
                       "Schizophrenia detection of EEG signals using deep learning neural networks"),
    "sparnet": Work("Deng X, Fan X, Lv X, Sun K", 2022,
                    "SparNet: a convolutional neural network for EEG space-frequency feature learning and depression "
                    "discrimination", "Frontiers in Neuroinformatics", "16:914823", "10.3389/fninf.2022.914823"),
}
# fmt: on


def cite(*keys: str) -> str:
    return f"({'; '.join(WORKS[key].label for key in keys)})" if keys else ""


def cited_in(texts: Iterable[str]) -> list[Work]:
    """List the works that some texts cite, by their authors."""
    text = " ".join(texts)
    return sorted((work for work in WORKS.values() if work.label in text), key=str)
