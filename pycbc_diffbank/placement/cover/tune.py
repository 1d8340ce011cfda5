import os
class K:
    front=1.7; trust=.95; patch=.07; gens=2; crowd=30; breed=.5; jit=.1; trel=1.; sp0=.002; adv=.95; grace=5; worth=.01; hunt=6.; tight=.98; rel=.3; rel0=.3; par=1.0; snap=.5; fsh=.3; spread=.02; fringe=.1; levels='1.1,1,.92,.85'; rlevel=.88; lkeep=1.05; passes=1; corr=1; climb=0; ccell=.4; ckeep=.95; cfrom=.85; removal=0.; rmax=.4; over=1.3; heat=0.03; pad=0.01; density=45; cell=.25; first=.9; fresh=30; rounds=4; keep=.8; pat=12; rpat=60; rshare=.3; reach=2.2; most=8; eps=1.03; epsf=1.0; lat=1.05; log=0; rlim=1.0; lattice=1; rfrom=0; rto=99; birth=1.1; latd=0
for kv in os.environ.get("K","").split():
    k,v=kv.split("="); assert hasattr(K,k),k; setattr(K,k,type(getattr(K,k))(v))
