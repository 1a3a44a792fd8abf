# One run on a cluster of its own. Results go to a volume that outlives it, so a retry resumes.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: rb-results
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 5Gi}
---
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: rb-run
spec:
  entrypoint: rb-distributed run --env maintenance --arms 1000 --protocol top-m --out /results/run --resume
  backoffLimit: 2
  shutdownAfterJobFinishes: true
  ttlSecondsAfterFinished: 3600  # time to copy the results off the head
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions: {mode: token}  # needs KubeRay 1.5.1 or later
    headGroupSpec:
      serviceType: ClusterIP
      rayStartParams: {num-cpus: "0"}
      template:
        spec:
          securityContext: &pod-security  # with the containers' own, what Pod Security `restricted` asks for
            runAsNonRoot: true
            runAsUser: 1000
            fsGroup: 1000
            seccompProfile: {type: RuntimeDefault}
          containers:
            - name: head
              image: rb-distributed:0.5.0
              imagePullPolicy: IfNotPresent
              securityContext: &container-security
                allowPrivilegeEscalation: false
                capabilities: {drop: [ALL]}
              resources:
                requests: {cpu: "2", memory: 4Gi}
                limits: {cpu: "2", memory: 4Gi}
              volumeMounts:
                - {name: results, mountPath: /results}
          volumes:
            - name: results
              persistentVolumeClaim: {claimName: rb-results}
    workerGroupSpecs:
      - groupName: workers
        replicas: 2
        minReplicas: 2
        maxReplicas: 2
        rayStartParams: {}
        template:
          spec:
            securityContext: *pod-security
            containers:
              - name: worker
                image: rb-distributed:0.5.0
                imagePullPolicy: IfNotPresent
                securityContext: *container-security
                resources:
                  requests: {cpu: "2", memory: 4Gi}
                  limits: {cpu: "2", memory: 4Gi}
  submitterPodTemplate:  # KubeRay's own has no security context
    spec:
      restartPolicy: Never
      securityContext: *pod-security
      containers:
        - name: submitter
          image: rb-distributed:0.5.0
          imagePullPolicy: IfNotPresent
          securityContext: *container-security
          resources:
            requests: {cpu: 500m, memory: 200Mi}
            limits: {cpu: "1", memory: 1Gi}
